"""The repository as a whole: imports run one way, and the docs' links lead somewhere."""

import ast
import gc
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.pages import DOCS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def layers():
    """Each package's row in the table of docs/development.md."""
    table = (DOCS / "development.md").read_text().split("## Layout")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", table, re.M)
    return {name: level for level, row in enumerate(rows) for name in re.findall(r"\w+", row)}


def test_imports_run_one_way():
    gc.collect()  # in Python 3.11, ast.parse fails if a finalizer formats a traceback meanwhile
    level = layers()
    assert set(level) == {path.parent.name for path in ROOT.glob("cpmstream/*/__init__.py")}
    for path in ROOT.glob("cpmstream/*/**/*.py"):
        own = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("cpmstream."):
                assert level.get(node.module.split(".")[1], 0) <= level[own], (path, node.module)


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


def test_the_readme_examples_run():
    [code] = re.findall(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S)
    names = {}
    exec(code, names)
    assert [change.change_index for change in names["changes"]] == [300]
