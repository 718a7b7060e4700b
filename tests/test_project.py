"""The repository as a whole: imports run one way, and the docs' links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from cpmstream.cli import app
from tests.pages import DOCS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def test_imports_run_one_way():
    """The contracts are in pyproject.toml."""
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    linted = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert linted.returncode == 0, linted.stdout + linted.stderr


def test_the_files_that_the_guide_to_the_code_names_exist():
    named = re.findall(r"`([\w/]+/\w+\.py)`", (DOCS / "development.md").read_text())
    assert len(named) > 10
    for name in named:
        assert (ROOT / "cpmstream" / name).exists() or (ROOT / name).exists(), name


def test_importing_the_package_does_not_import_faust():
    code = "import sys, cpmstream, cpmstream.cli; assert 'faust' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    listed = re.findall(r"\(docs/([\w-]+\.md)\)", (ROOT / "README.md").read_text())
    assert set(listed) == {page.name for page in PAGES[1:]}


def test_the_pages_that_the_code_names_exist():
    files = [*ROOT.glob("cpmstream/**/*.py"), *ROOT.glob("tests/**/*.py"), *ROOT.glob("*.yml")]
    named = {name for file in files for name in re.findall(r"docs/([\w-]+\.md)", file.read_text())}
    assert named
    assert named <= {page.name for page in PAGES}


def test_the_manual_has_every_command_and_flag():
    words = set(re.findall(r"[\w-]+", "".join(page.read_text() for page in PAGES)))
    for name, command in typer.main.get_command(app).commands.items():
        assert f"`{name}`" in (DOCS / "commands.md").read_text()
        assert {flag for each in command.params for flag in each.opts if flag[0] == "-"} <= words


def test_the_readme_examples_run():
    [code] = re.findall(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S)
    names = {}
    exec(code, names)
    assert [change.change_index for change in names["changes"]] == [300]
