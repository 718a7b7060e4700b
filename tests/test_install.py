"""The package as users get it: from a wheel or a git URL, used outside the checkout."""

import json
import os
import random
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_the_whole_package_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (path.relative_to(ROOT) for path in (ROOT / "cpmstream").rglob("*") if path.is_file())
    assert packed == {path.as_posix() for path in files if "__pycache__" not in path.parts}
    assert "cpmstream/report/templates/replay.html" in packed


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_elsewhere_it_runs_the_demo_and_a_replay(source, wheel, tmp_path):
    # Older versions of pip refuse a git URL with no host.
    clone = ROOT.as_uri().replace("file://", "git+file://localhost")
    url = wheel.as_uri() if source == "wheel" else clone
    outside = {"cwd": tmp_path, "env": {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}}
    programs = tmp_path / "venv" / "bin"
    run(sys.executable, "-m", "venv", programs.parent, **outside)
    run(programs / "pip", "install", f"cpmstream[sandbox] @ {url}", **outside)

    chance = random.Random(1)
    values = [str(chance.gauss(20 if row < 300 else 30)) for row in range(400)]
    (tmp_path / "oven.csv").write_text("\n".join(["temp", *values]))
    events = run(programs / "cpmstream", "replay", "oven.csv", "--report", "out.html", **outside)
    assert [json.loads(line)["change_index"] for line in events.splitlines()] == [300]
    assert "oven" in (tmp_path / "out.html").read_text()
    assert "planted changes" in run(programs / "cpmstream", "demo", **outside)
    shutil.rmtree(programs.parent)
