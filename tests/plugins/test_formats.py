import json

import pytest
from typer.testing import CliRunner

from cpmstream import Pipeline
from cpmstream.cli import app
from cpmstream.config import MonitorConfig, build
from cpmstream.errors import UserError
from tests.plugins import formats
from tests.streaming.fleet import step

MONITOR = {"name": "m", "format": "pairs", "key": "id", "value": "v"}
RECORDS = [b"a:%f|b:1" % reading["v"] for _, reading in step()]


def test_a_record_holds_several_readings(install):
    install("format", pairs=formats.pairs)
    [event] = Pipeline({"monitor": [MONITOR]}).process(RECORDS)
    assert (event["key"], event["change_index"]) == ("a", 100)


@pytest.mark.parametrize(
    ("record", "why"),
    [
        (b"a", " raised ValueError: not enough values to unpack (expected 2, got 1)"),
        (b"text", ": it gave 'text', not a dict"),
        (b"many", ": it gave more than 100,000 readings"),
        (b"loop", ": the record is nested too deeply, or holds itself"),
    ],
)
def test_a_failure_is_named_and_costs_only_its_record(install, caplog, record, why):
    install("format", pairs=formats.unruly)
    pipeline = Pipeline({"monitor": [MONITOR]})
    assert len(pipeline.process([record, *RECORDS])) == pipeline.rejected == 1
    assert caplog.messages == [f"Rejected record 0: the format 'pairs' of the package acme{why}"]


def test_a_wrong_name_or_a_broken_package_is_refused_at_the_start(install):
    install("format", pairs="absent:pairs")
    assert build(MonitorConfig, {"name": "m", "format": " JSON"}).format == "json"
    with pytest.raises(UserError, match=r"format = 'pair' is no format .* Did you mean 'pairs'"):
        build(MonitorConfig, MONITOR | {"format": "pair"})
    with pytest.raises(UserError, match="Cannot load the format 'pairs' of the package acme"):
        Pipeline({"monitor": [MONITOR]})


@pytest.mark.parametrize(
    "content",
    [
        b"\r\n".join(RECORDS),
        b"".join(len(each).to_bytes(4) + each for each in RECORDS),
        b"id,v\n" + b"\n".join(b"a,%f" % reading["v"] for _, reading in step()),
    ],
    ids=["lines", "lengths", "an export as CSV"],
)
def test_replay_reads_a_file_of_them(install, tmp_path, content):
    install("format", pairs=formats.pairs)
    (tmp_path / "saved").write_bytes(content)
    settings = "".join(f'{name} = "{given}"\n' for name, given in MONITOR.items())
    (tmp_path / "c.toml").write_text(f"[[monitor]]\n{settings}")
    command = ["replay", str(tmp_path / "saved"), "--config", str(tmp_path / "c.toml")]
    result = CliRunner().invoke(app, command)
    assert [json.loads(line)["change_index"] for line in result.stdout.splitlines()] == [100]
