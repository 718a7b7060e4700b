"""`given`, and the settings of both."""

import json

import numpy as np
import pytest

from cpmstream.config import MonitorConfig, build
from cpmstream.errors import UserError
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import Records
from cpmstream.monitors import Monitor, SeriesSet
from tests.monitors.expect.fleets import DAY, observed, point, pool, replayed
from tests.monitors.feed import batch, monitor

POINTS, FAULT = 14 * DAY, 8 * DAY


def hosts(members=1):
    """Requests, and the CPU that they cost."""
    requests = 20 * pool(members=members, points=POINTS)
    noise = np.random.default_rng(1).normal(size=requests.shape)
    return requests, 5 + 0.03 * requests + 1e-5 * requests**2 + noise


def levels(events):
    return [event for event in events if event.aspect == "level"]


@pytest.mark.parametrize("settings", [{}, {"every": "10m"}, {"lateness": "10m"}], ids=str)
def test_a_fault_inside_the_usual_range_is_found_and_teaches_nothing(settings):
    requests, cpu = hosts()
    sound = cpu.copy()
    cpu[FAULT : FAULT + 2 * DAY] += 6
    events, [page], _ = replayed(observed(cpu, drivers=requests), given=["rps"], **settings)
    left, back = levels(events)
    assert 0 < point(left.detected_at) - FAULT < 25
    assert left.summary.startswith(f"cpu of s0 is {left.after.level:.3g}, where rps suggests")
    assert left.after.level - left.expected == pytest.approx(6, abs=1.5)
    assert "where rps suggests" in page.summary
    assert back.undoes == left.id
    at = [int(point(time)) for time in back.trace.times]
    assert np.mean(back.trace.expected - sound[at, 0]) == pytest.approx(0, abs=0.6)


def test_drivers_out_of_range_page_for_nothing_and_that_is_said():
    requests, cpu = hosts()
    requests[FAULT : FAULT + 50] *= 6
    cpu[FAULT : FAULT + 50] = 100  # saturated, far below what the relation would give
    requests[FAULT + 500] = 1e60
    observations = observed(cpu, drivers=requests)
    events, pages, words = replayed(observations, given=["rps"])
    assert (levels(events), pages) == ([], [])
    assert "were not judged" in words
    series = SeriesSet(monitor(given=["rps"]))
    series.apply(observations.piece(0, FAULT + 20))
    assert "rps is outside the range that it has seen" in series.inspect(b"s0").note


def test_a_relation_that_has_changed_for_good_is_learned_after_one_page():
    requests, cpu = hosts()
    cpu[4 * DAY :] += 0.03 * requests[4 * DAY :]
    series = SeriesSet(monitor(given=["rps"]))
    series.apply(observations := observed(cpu, drivers=requests))
    assert np.abs(series.inspect(b"s0").expected - cpu[-32:, 0]).mean() < 2
    assert len(replayed(observations, given=["rps"])[1]) == 1


def test_it_combines_with_peers():
    table, rng = pool(points=POINTS), np.random.default_rng(0)
    table[FAULT:, 3] *= 1.4
    jobs = rng.uniform(0, 10, table.shape)
    events, _, _ = replayed(observed(table + 2 * jobs, drivers=jobs), given=["jobs"], peers=True)
    [event] = (each for each in levels(events) if 0 < point(each.detected_at) - FAULT < 30)
    assert event.key == "s3"
    assert "where its 11 peers and jobs suggest" in event.summary


def test_a_season_alone_gives_the_expected_value_too():
    hours = np.arange(POINTS)
    cycle = 50 + 20 * np.sin(2 * np.pi * hours / DAY)
    values = cycle + np.random.default_rng(0).normal(size=POINTS) + 10 * (hours >= FAULT + 70)
    event = levels(SeriesSet(monitor(season="1d")).apply(batch(values, hours * 300)))[-1]
    assert event.expected == pytest.approx(cycle[event.detection_index], abs=1.5)
    assert np.mean(event.trace.values[-5:]) - event.trace.expected[-1] == pytest.approx(10, abs=2)


@pytest.mark.parametrize(("missing", "rejected"), [("reject", [1, 4]), ("skip", [4])])
def test_a_record_without_its_driver_follows_missing(missing, rejected):
    records = [{"rps": 3}, {}, {"rps": None}, {"rps": True}, {"rps": "many"}, {"rps": "7 ms"}]
    values = [json.dumps({"cpu": 1} | record).encode() for record in records]
    config = MonitorConfig(name="m", value="cpu", given=["rps"], missing=missing)
    decoded = Decoder([config]).decode(Records([b"a"] * 6, values, list(range(1, 7))))
    assert [rejection.row for rejection in decoded.rejections] == rejected
    assert "'rps'" in decoded.rejections[0].message
    [found] = decoded.observations
    assert found.vectors[Monitor(config).usable(found), 0].tolist() == [3, 1, 7]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"peers": ["pol"], "labels": {"pool": "p"}}, "peers has 'pol'.*Did you mean 'pool'"),
        ({"peers": []}, "peers is empty"),
        ({"peers": True, "key": "id", "repartition": False}, "Remove repartition"),
        ({"peers": True, "kind": "events"}, "set every too"),
        ({"peers": True, "transform": "angle"}, "does not go with"),
        ({"given": ["v"], "value": "v"}, "which is the value"),
        ({"given": ["a", "a"]}, "none twice"),
        ({"given": [f"a{n}" for n in range(17)]}, "up to 16"),
        ({"given": ["a.*.b"], "value": "v"}, "must be one that value has too"),
    ],
)
def test_a_mistake_is_refused(settings, words):
    with pytest.raises(UserError, match=words):
        Monitor(build(MonitorConfig, {"name": "m", **settings}))
