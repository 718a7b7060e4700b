"""Records depend only on the findings: not on batches, restarts, or the order of ties."""

import random
import zlib
from itertools import pairwise

import msgspec
import pytest

from cpmstream.incidents import Stage, UnreadableIncidents
from cpmstream.monitors.finding import BACK, ODD, RESUMED, SILENT, UnreadableFindings, pack, unpack
from tests.incidents.made import (
    DAY,
    HOUR,
    at,
    check,
    config,
    finding,
    gross,
    heartbeats,
    pages,
    rules,
    run,
    save,
)


def busy(chance):
    """Three days of findings on a coarse grid of times, with storms of both kinds."""
    findings = {}
    for _ in range(250):
        time, kind = 240 * chance.randrange(1, 1000), chance.choice([ODD, ODD, SILENT])
        first, size = chance.randrange(300), chance.choice([1] * 20 + [3, 30])
        for host in range(first, first + 10 * size, 10):
            for metric in chance.sample(["cpu", "disk", "net"], chance.randint(1, 2)):
                start = time + 240 * chance.randrange(3)
                steps = [
                    (0, kind),
                    (chance.randrange(1, 9), kind),
                    (chance.randrange(9, 90), kind + 1),
                ]
                for after, which in steps[: chance.randint(1, 3)]:
                    when, strength = start + 240 * after, chance.randrange(1, 30) / 4
                    findings[when, host, metric] = finding(
                        when, which, host, strength, metric, start, gross=strength > 6
                    )
    assert (ODD + 1, SILENT + 1) == (BACK, RESUMED)
    return sorted([*heartbeats(1500), *findings.values()], key=lambda each: each.time)


@pytest.mark.parametrize(("seed", "per_day"), [(0, 10), (1, 10), (2, 40)])
def test_records_depend_only_on_the_findings(seed, per_day):
    chance = random.Random(seed)
    findings = busy(chance)
    expected = run(findings, pages_per_day=per_day)
    assert len(pages(expected)) > 10
    assert {"gross", "disaster", "overflow"} <= set(rules(expected))
    assert max(record.group_count for record in expected) > 20

    findings.sort(key=lambda each: (each.time, chance.random()))
    stage, store, records = Stage(config(pages_per_day=per_day)), {}, []
    for start, stop in pairwise(
        [0, *sorted(chance.sample(range(1, len(findings)), 150)), len(findings)]
    ):
        records += stage.advance(findings[start].time - chance.choice([0, 1, 10**8]))
        records += stage.take(unpack(pack(findings[start:stop])))
        save(stage, store)
        if chance.random() < 0.3:
            stage = Stage(stage.config, chance.sample([*store.items()], len(store)))
    records += stage.advance(findings[-1].time + 30 * DAY * 10**6)
    assert records == expected
    stage.take(heartbeats(1, 60 * DAY))
    save(stage, store)
    assert len(store) <= 2


@pytest.fixture
def store():
    stage, pieces = Stage(config()), {}
    assert stage.take([finding(0, ODD, 1)]) + stage.finish()
    save(stage, pieces)
    return pieces


def test_an_incident_goes_on_under_an_edited_config(store):
    stage = Stage(config(pages_per_day=7, group_by="site", window="1h"), store.items())
    assert not list(stage.changes())
    [record] = stage.take([finding(HOUR, BACK, 1, began=0)]) + stage.finish()
    assert (record.status, record.page, record.budget.pages_per_day) == ("recovered", True, 7)


def test_damaged_or_partial_state_is_refused(store):
    for key, value in store.items():
        with pytest.raises(UnreadableIncidents, match="damaged"):
            Stage(config(), (store | {key: value[:3] + b"?" + value[3:]}).items())
        with pytest.raises(UnreadableIncidents, match="lacks"):
            Stage(config(), (pair for pair in store.items() if pair[0] != key))


@pytest.mark.parametrize("data", [b"", b"\2\x90", pack([finding(0, ODD, 1)])[:-1]])
def test_unreadable_findings_are_refused(data):
    with pytest.raises(UnreadableFindings):
        unpack(data)


def test_a_late_finding_counts_as_of_now():
    stage = Stage(config())
    stage.take(heartbeats(1, HOUR))
    [record] = stage.take([finding(0, ODD, 1)]) + stage.finish()
    assert (stage.counts.late, record.page, record.at[11:16]) == (1, True, "01:01")


def test_it_pages_again_after_its_clock_is_set_back():
    stage = Stage(config())
    records = stage.take([gross(999 * DAY, 1)]) + stage.set_back(at(0))
    records += stage.take([gross(HOUR, 2)]) + stage.advance(at(9 * DAY))
    check(records)
    assert len(pages(records)) == 2


def test_an_overflow_page_ends_when_the_clock_is_set_back():
    stage = Stage(config(pages_per_day=1))
    records = stage.take([gross(DAY, 1), gross(DAY + HOUR, 2)]) + stage.set_back(at(0))
    check(records)
    assert (rules(records), stage.open_incidents) == (["gross", "overflow"], 0)


def test_a_shorter_accept_after_applies_to_what_is_open(store):
    stage = Stage(config(accept_after="1h"), store.items())
    [record] = stage.advance(at(HOUR + 60))
    assert record.status == "ended"


def test_state_of_a_newer_release_is_refused(store):
    body = b"\3" + store[b"h"][1:-4]
    store[b"h"] = body + zlib.crc32(b"h" + body).to_bytes(4)
    with pytest.raises(UnreadableIncidents, match="version 3"):
        Stage(config(), store.items())


def test_findings_without_the_field_gross_are_read():
    silence = finding(0, SILENT, 1, 6)
    findings = unpack(b"\1" + msgspec.msgpack.encode([msgspec.structs.astuple(silence)[:-1]]))
    assert findings == [silence]
    assert rules(run(findings)) == ["gross"]
