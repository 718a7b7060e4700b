import pytest

from cpmstream.config import plugins, time_limit


@pytest.fixture(autouse=True)
def short_limit(monkeypatch):
    """Ten ticks take half a second."""
    monkeypatch.setattr(time_limit, "_TICK", 0.05)
    plugins.failures.clear()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes a package whose entry points are `name = "module:object"`, or the objects."""

    def make(kind, package="acme", **targets):
        info = tmp_path / "site" / f"{package}-1.0.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        lines = [f"{name} = {_path(target)}" for name, target in targets.items()]
        (info / "entry_points.txt").write_text("\n".join([f"[cpmstream.{kind}s]", *lines]))
        monkeypatch.syspath_prepend(info.parent)

    return make


def _path(target):
    return target if isinstance(target, str) else f"{target.__module__}:{target.__qualname__}"
