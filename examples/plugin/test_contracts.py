"""Run it with `pip install . && pytest`."""

import json

from cpmstream.testing import check_format, check_method, check_receiver


def test_the_method():
    check_method("run-above", {"level": 15, "run": 5})


def test_the_format():
    check_format("logfmt", [b'ts=1700000000 host="web 1" cpu=41.5', b"a=1\na=2"])


def test_the_receiver(tmp_path):
    path = tmp_path / "pages.jsonl"
    check_receiver("file", {"path": str(path)})
    types = {json.loads(line)["type"] for line in path.read_text().splitlines()}
    assert types >= {"change", "silence", "resumed", "incident"}
