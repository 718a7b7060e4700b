import json
import signal

import pytest
from typer.testing import CliRunner

from cpmstream import Pipeline
from cpmstream.cli import app
from cpmstream.config import MonitorConfig, build, plugins, time_limit
from cpmstream.errors import UserError
from cpmstream.streaming.health.watchdog import Watchdog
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
        (b"slow", " did not return in 10 s"),
        (b"loop", ": the record is nested too deeply, or holds itself"),
    ],
)
def test_a_failure_is_named_and_costs_only_its_record(install, caplog, record, why):
    install("format", pairs=formats.unruly)
    pipeline = Pipeline({"monitor": [MONITOR]})
    assert len(pipeline.process([record, *RECORDS])) == pipeline.rejected == 1
    assert caplog.messages == [f"Rejected record 0: the format 'pairs' of the package acme{why}"]
    assert plugins.failures == {("format", "pairs"): 1}


def test_one_that_keeps_hanging_is_not_called_for_a_while(install, caplog, monkeypatch):
    install("format", pairs=formats.unruly)
    pipeline, handler = Pipeline({"monitor": [MONITOR]}), signal.getsignal(signal.SIGALRM)
    pipeline.process([b"slow"] * 100)
    assert ["did not return" in each for each in caplog.messages] == [True] * 3 + [False] * 97
    assert caplog.messages[-1].endswith("acme is not called for now, since it hung 3 times")
    assert signal.getsignal(signal.SIGALRM) is handler
    monkeypatch.setattr(time_limit, "PERIOD", 0)
    assert len(pipeline.process(RECORDS)) == 1


def test_the_watchdog_names_one_that_cannot_be_interrupted():
    watchdog = Watchdog(stuck_after=10)
    with watchdog.watching("sensors[0]") as pulse:
        pulse.silent = 6
        with time_limit.TimeLimit("format 'pairs'").enforced():
            assert watchdog.problem.endswith("for 6 s, within the format 'pairs'")
        assert watchdog.problem.endswith("for 6 s")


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
