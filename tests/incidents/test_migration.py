"""Stored state of format 1. tests/released/test_format_2.py goes on from it with real series."""

from datetime import datetime

import pytest
from msgspec.structs import replace

from cpmstream.config import IncidentsConfig, build
from cpmstream.incidents import Stage, UnreadableIncidents
from cpmstream.incidents.storage import stored
from cpmstream.monitors.finding import BACK, RESUMED, SILENT, unpack
from cpmstream.streaming.partition.findings.block import FindingBlock
from cpmstream.streaming.partition.storage import changelog
from tests.incidents.made import DAY, VALIDATOR, save
from tests.released import FORMAT_2, inputs_2, unpacked

FLEET = unpacked("fleet", FORMAT_2)
CONFIG = build(IncidentsConfig, inputs_2.FLEET_INCIDENTS)
PIECES = {key[2:]: value for key, value in FLEET["incidents"].items() if key.startswith(b"i\0")}
LAST = {record["id"]: record for record in FLEET["records"]}
OPEN = {number: record for number, record in LAST.items() if record["status"] == "open"}


def returns(time):
    """Of every series that has ever been away."""
    blocks = (changelog.unpack(block, FindingBlock, "") for block in FLEET["blocks"])
    findings = [finding for block in blocks if block.findings for finding in unpack(block.findings)]
    return [
        replace(finding, time=time, kind=RESUMED if finding.kind == SILENT else BACK, began=0)
        for finding in findings
        if finding.strength
    ]


def assert_are_the_open_incidents(records, status):
    assert len(records) == len(OPEN) > 1
    for record in (each.to_dict() for each in records):
        VALIDATOR.validate(record)
        before = OPEN[record["id"]]
        assert record["status"] == status
        for name in ("page", "began_at", "group_count", "series_count"):
            assert record[name] == before[name]
        assert {m["key"] for m in record["members"]} == {m["key"] for m in before["members"]}


def test_open_incidents_recover_when_their_series_are_back():
    assert stored.unsealed(PIECES.items())[0] == 1
    stage = Stage(CONFIG, PIECES.items())
    assert stage.pages_left == pytest.approx(FLEET["pages_left"], abs=0.01)
    assert stage.fleet_groups > 0
    records = stage.take(returns(stage.now + DAY * 10**6)) + stage.finish()
    assert_are_the_open_incidents(records, "recovered")
    assert stage.counts.pages == 0


def test_open_incidents_end_when_their_series_are_accepted():
    stage = Stage(CONFIG, PIECES.items())
    upgraded = stage.now / 10**6
    records = stage.advance(stage.now + 4 * DAY * 10**6)
    assert_are_the_open_incidents(records, "ended")
    assert all(datetime.fromisoformat(r.at).timestamp() > upgraded + 2 * DAY for r in records)


@pytest.mark.parametrize("idle_checkpoints", [0, 1])
def test_the_first_change_replaces_all_of_the_old_state(idle_checkpoints):
    stage, store = Stage(CONFIG, PIECES.items()), dict(PIECES)
    for _ in range(idle_checkpoints):
        assert save(stage, store) == PIECES
    stage.advance(stage.now + 1)
    assert stored.unsealed(save(stage, store).items())[0] == stored.VERSION
    later = stage.now + 4 * DAY * 10**6
    assert Stage(CONFIG, store.items()).advance(later) == stage.advance(later)


@pytest.mark.parametrize("letter", b"hiem")
def test_partial_state_is_refused(letter):
    with pytest.raises(UnreadableIncidents, match="lacks"):
        Stage(CONFIG, (pair for pair in PIECES.items() if pair[0][0] != letter))
