"""What any later model must make of the state that format 2 stored.

| File | Holds |
|---|---|
| `series` | For each of `inputs_2.CASES`: its envelope, its clock and the events so far |
| `fleet` | The changelogs of two partitions and of the incidents, and the records so far |
| | All the blocks of the topic of findings. The last two are unread, and earlier ones are waiting |
| `detectors` | Saved detectors, mostly of the methods that format 1 did not have |
| `progress`, `reset`, `block` | One record each |

Under `then` is what the release itself gave when it went on.
"""

import json
from datetime import datetime
from functools import cache

import numpy as np
import pytest

from cpmstream import Detector
from cpmstream.config import MonitorConfig, build
from cpmstream.monitors import Monitor, SeriesSet, UnreadableState
from cpmstream.monitors.clock.own_time import ENTRY
from cpmstream.monitors.finding import BACK, ODD, WORTH_A_PAGE
from cpmstream.monitors.series.envelope import Envelope
from cpmstream.streaming.partition.repartition.block import Block
from cpmstream.streaming.partition.storage.changelog import Progress, Reset, unpack
from tests.monitors.feed import restore, save
from tests.released import FORMAT_2, unpacked
from tests.released import inputs_2 as inputs
from tests.released.fleet_2 import SERIES_PREFIX, Fleet
from tests.released.inputs_2 import CASES, KEY, PLAIN

SERIES = unpacked("series", FORMAT_2)
FLEET = unpacked("fleet", FORMAT_2)
WAYS = {
    "undisturbed": {},
    "step": {"step_at": 150},
    "step-at-once": {"step_at": 0},
    "unrepaired": {"repaired": False},
}
LEARNING = [name for name in CASES if name not in PLAIN]
IN_A_FAULT = [name for name in LEARNING if name.startswith("in-a-fault")]
HEALTHY = [name for name in LEARNING if not CASES[name].fault]


@cache
def monitor_of(name):
    stored = SERIES[name]
    return Monitor(build(MonitorConfig, {"name": "m", **stored["settings"]}), stored["incidents"])


def opened(name):
    return restore(monitor_of(name), dict(SERIES[name]["store"]), SERIES[name]["clock"])


def following(name, way):
    return inputs.readings(CASES[name], **WAYS[way])[1]


def events_of(series, readings):
    """As they are published, but for their traces."""
    events = [json.loads(event.to_json()) for event in series.apply(readings)]
    assert series.counts.restarted == series.counts.created == 0
    return [{name: event[name] for name in event if name != "trace"} for event in events]


def continued(name, way):
    return events_of(opened(name), following(name, way))


def seconds(time):
    return datetime.fromisoformat(time).timestamp() - inputs.START


def test_the_inputs_are_those_that_the_release_saw():
    assert SERIES.keys() == CASES.keys()
    for name, case in CASES.items():
        assert inputs.checksum(inputs.readings(case)[0]) == SERIES[name]["checksum"], name
    for partition, checksum in enumerate(FLEET["checksums"]):
        assert inputs.checksum(inputs.fleet_readings(partition, 0, inputs.END)) == checksum


@pytest.mark.parametrize("name", CASES)
def test_a_series_opens_and_goes_on_counting(name):
    series, stored = opened(name), SERIES[name]
    assert series.inspect(KEY).observations == stored["observations"]
    events_of(series, following(name, "undisturbed"))
    assert series.inspect(KEY).observations == stored["observations_then"]


@pytest.mark.parametrize("name", CASES)
def test_a_restart_soon_after_the_upgrade_changes_nothing(name):
    series, readings, store = opened(name), following(name, "step"), dict(SERIES[name]["store"])
    first = events_of(series, readings.piece(0, 3))
    save(series, store)
    again = restore(monitor_of(name), store, series.clock())
    assert first + events_of(again, readings.piece(3, len(readings))) == continued(name, "step")


@pytest.mark.parametrize("name", PLAIN)
def test_a_plain_method_gives_the_events_of_the_release(name):
    assert SERIES[name]["then"]["step"]
    for way, events in SERIES[name]["then"].items():
        for found, released in zip(continued(name, way), events, strict=True):
            for field, value in released.items():  # it may have gained others
                measured = field in ("before", "after", "statistic", "threshold")
                assert found[field] == (pytest.approx(value, rel=1e-9) if measured else value), way


@pytest.mark.parametrize("name", HEALTHY)
def test_the_upgrade_itself_raises_no_event(name):
    """The release gives none, but for one long burst of the bursty series."""
    assert len(continued(name, "undisturbed")) <= (CASES[name].signal == "bursty")


def found_without_an_upgrade(name):
    """The index at which today's code finds the later step, having seen the series throughout."""
    series, (stored, rest) = SeriesSet(monitor_of(name)), inputs.readings(CASES[name], step_at=150)
    series.apply(stored)
    return series.apply(rest)[0].detection_index


@pytest.mark.parametrize("name", [name for name in HEALTHY if name != "mood"])
def test_a_later_step_is_found_from_the_level_that_was_stored(name):
    case, began = CASES[name], following(name, "step").times[150] / 1e6 - inputs.START
    released, found = (
        next(each for each in events if seconds(each["detected_at"]) >= began)
        for events in (SERIES[name]["then"]["step"], continued(name, "step"))
    )
    assert found["direction"] == "up"
    assert found["change_index"] == pytest.approx(released["change_index"], abs=15)
    if case.signal in ("nightly", "events"):  # which the release had trackers of their own for
        assert found["detection_index"] <= found_without_an_upgrade(name)
    else:
        assert found["detection_index"] <= released["detection_index"] + 15
    if case.signal == "on-off":
        assert 19 < found["before"]["level"] < 51
    else:
        step = abs(released["after"]["level"] - released["before"]["level"])
        step = min(step, 40) if case.signal == "angle" else step
        assert found["before"]["level"] == pytest.approx(released["before"]["level"], abs=step / 4)


def test_mood_finds_a_later_change_of_spread():
    """It tests the spread alone, where the release's ranks took a step for a change of spread."""
    readings = following("mood", "undisturbed")
    readings.values[150:] = 50 + 8 * (readings.values[150:] - 50)
    found = events_of(opened("mood"), readings)[0]
    assert (found["aspect"], found["direction"]) == ("spread", "up")
    assert found["change_index"] == pytest.approx(1650, abs=15)
    assert found["before"]["spread"] == pytest.approx(1, abs=0.5)


@pytest.mark.parametrize("name", ["iid", "ar", "log", "season-1d", "rate", "iid+incidents"])
def test_a_step_at_the_moment_of_the_upgrade_is_found(name):
    found, [released] = continued(name, "step-at-once")[0], SERIES[name]["then"]["step-at-once"]
    assert found["change_index"] == pytest.approx(released["change_index"], abs=3)
    assert found["before"]["level"] == pytest.approx(50, abs=3)


def test_a_fault_that_had_just_begun_is_found():
    [found] = continued("at-the-start-of-a-fault", "unrepaired")
    assert found["change_index"] == pytest.approx(1498, abs=3)
    assert (found["before"]["level"], found["after"]["level"]) == pytest.approx((50, 62), abs=2)


@pytest.mark.parametrize("name", IN_A_FAULT)
def test_a_reported_fault_is_not_reported_again_and_its_repair_undoes_it(name):
    assert continued(name, "unrepaired") == []
    [repair] = continued(name, "undisturbed")
    assert (repair["direction"], repair["undoes"]) == ("down", SERIES[name]["events"][-1]["id"])
    assert repair["after"]["level"] == pytest.approx(50, abs=2)


@cache
def switched(name):
    """The monitor with `[incidents]` the other way from when the series was stored."""
    return Monitor(monitor_of(name).config, not SERIES[name]["incidents"])


def findings_of(name, way):
    rule = monitor_of(name) if SERIES[name]["incidents"] else switched(name)
    series = restore(rule, dict(SERIES[name]["store"]), SERIES[name]["clock"])
    series.apply(following(name, way))
    return [finding for finding in series.take_findings() if finding.kind in (ODD, BACK)]


@pytest.mark.parametrize("name", ["iid", "iid+incidents", "every+incidents", "vector", "plain"])
def test_incidents_can_be_switched_on_or_off_at_the_upgrade(name):
    series = restore(switched(name), dict(SERIES[name]["store"]), SERIES[name]["clock"])
    assert events_of(series, following(name, "step")) == continued(name, "step") != []


@pytest.mark.parametrize("name", ["nightly-job", "on-off", "season-1d"])
@pytest.mark.parametrize("stored_with", ["", "+incidents"])
def test_a_habit_is_not_worth_a_page(name, stored_with):
    findings = findings_of(name + stored_with, "undisturbed")
    assert max((finding.strength for finding in findings), default=0) < WORTH_A_PAGE


@pytest.mark.parametrize("name", ["season-1d", "season-1d+incidents"])
def test_a_step_in_a_series_of_ten_days_is_gross_at_once(name):
    gross = next(finding for finding in findings_of(name, "step-at-once") if finding.gross)
    assert gross.time <= following(name, "step-at-once").times[36]


@pytest.mark.parametrize("name", IN_A_FAULT)
def test_a_series_in_a_fault_is_back_at_its_repair_and_not_before(name):
    assert BACK not in {finding.kind for finding in findings_of(name, "unrepaired")}
    back = next(finding for finding in findings_of(name, "undisturbed") if finding.kind == BACK)
    times = following(name, "undisturbed").times
    assert back.time <= times[24]
    assert back.began <= times[0] - CASES[name].fault * CASES[name].pace * 10**6


@pytest.mark.parametrize("name", [name for name in IN_A_FAULT if CASES[name].incidents])
def test_a_fault_that_the_stage_has_heard_of_is_not_told_again(name):
    assert findings_of(name, "unrepaired") == []


def test_a_series_is_written_back_in_format_3():
    series, store = opened("iid+incidents"), {}
    series.apply(following("iid", "undisturbed").piece(0, 1))
    save(series, store)
    envelope = Envelope.read(KEY, store[KEY])
    assert (envelope.version, envelope.state_bytes) == (3, series.monitor.state_bytes)


def test_a_state_of_another_size_is_refused():
    stored = Envelope.read(KEY, dict(SERIES["iid"]["store"])[KEY])
    short = Envelope.of(stored.fingerprint, None, memoryview(bytes(stored.state_bytes - 8)))
    with pytest.raises(UnreadableState, match="wrong size"):
        restore(monitor_of("iid"), {KEY: short._replace(version=2).write()}).inspect(KEY)


@pytest.mark.parametrize("stored", unpacked("detectors", FORMAT_2), ids=lambda each: each["name"])
def test_a_saved_detector_goes_on(stored):
    changes = Detector.from_bytes(stored["saved"]).update_many(stored["next"])
    assert [[each.change_index, each.detection_index] for each in changes] == stored["changes"]
    assert changes


def test_the_records_of_a_changelog_and_a_repartition_topic_open():
    progress, reset, block = (
        unpack((FORMAT_2 / f"{kind.__name__.lower()}.msgpack").read_bytes(), kind, "")
        for kind in (Progress, Reset, Block)
    )
    assert (progress.applied, progress.emitted, progress.place) == (1200, 1350, 17 * 10**14)
    assert (progress.series, progress.keyed_by) == ({"level": 17}, {"level": ["id"]})
    assert [each.position for each in progress.merges["level"].state.sources] == [88123, 40]
    assert (reset.key, reset.field, reset.before) == (b"web-1", b"load1", 1400)
    assert (block.partition, block.position, len(block.unpacked())) == (2, 88123, 2)


def upgraded_fleet():
    return Fleet(FLEET["changelogs"], FLEET["incidents"], FLEET["blocks"])


@cache
def fleet_afterwards():
    fleet = upgraded_fleet()
    return fleet.run(inputs.UPGRADE, inputs.END), fleet.events


def hosts_of(record):
    return {group["key"] for group in record["groups"]}


def test_the_budget_and_the_open_incidents_are_kept():
    stage = upgraded_fleet().processor.stage
    assert stage.pages_left == pytest.approx(FLEET["pages_left"], abs=0.01)
    assert stage.open_incidents == 3


@pytest.mark.parametrize("hosts", [[inputs.STEPPED], [inputs.SILENT], inputs.STORM], ids=str)
def test_an_open_incident_keeps_its_id_and_recovers_after_the_repair(hosts):
    before = [record for record in FLEET["records"] if hosts_of(record) == set(hosts)][-1]
    assert (before["status"], before["page"]) == ("open", True)
    after = [record for record in fleet_afterwards()[0] if hosts_of(record) & set(hosts)]
    assert {(each["id"], each["began_at"], each["page"]) for each in after} == {
        (before["id"], before["began_at"], True)
    }
    assert [each["status"] for each in after] == ["open"] * (len(after) - 1) + ["recovered"]
    assert inputs.REPAIR <= seconds(after[-1]["at"]) <= inputs.REPAIR + 4 * inputs.HOUR


def test_findings_that_were_on_their_way_page_once():
    records = [each for each in fleet_afterwards()[0] if inputs.LATEST in hosts_of(each)]
    assert len({each["id"] for each in records}) == 1
    assert seconds(next(each["at"] for each in records if each["page"])) < inputs.REPAIR
    assert records[-1]["status"] == "recovered"


def test_the_healthy_hosts_stay_quiet_and_the_silent_one_resumes():
    records, events = fleet_afterwards()
    faulty = {inputs.STEPPED, inputs.SILENT, inputs.LATEST, *inputs.STORM}
    assert set().union(*(hosts_of(each) for each in records if each["page"])) == faulty
    assert {event["key"] for event in events} == faulty
    assert [each["type"] for each in events if each["key"] == inputs.SILENT] == ["resumed"]
    assert all(event["labels"]["rack"].startswith("rack-") for event in events)


def test_a_host_that_is_never_heard_again_falls_silent_and_keeps_its_labels():
    """Its liveness entry is from before `lone`, and must count as heard more than once."""
    host, series = inputs.HOSTS[0].encode(), upgraded_fleet().sets[0]
    before = Envelope.read(host, dict(FLEET["changelogs"][0])[SERIES_PREFIX + host])
    assert len(before.presence) == ENTRY.fields["lone"][1]  # where format 2 ends
    readings = inputs.fleet_readings(0, inputs.UPGRADE, inputs.UPGRADE + inputs.HOUR)
    others = readings.take(np.flatnonzero([key != host for key in readings.keys]))
    assert [event.type for event in series.apply(others) if event.series == host] == ["silence"]
    after = Envelope.read(host, dict(series.changes())[host])
    assert (after.version, len(after.presence)) == (3, ENTRY.itemsize)
    assert after.labels == before.labels != b""
