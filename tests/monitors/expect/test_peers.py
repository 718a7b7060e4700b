"""`peers`, on fleets as they come."""

import numpy as np
import pytest
from scipy.signal import lfilter

from cpmstream.monitors.event import time_text
from cpmstream.monitors.peer_set import PeerSet
from tests.monitors.expect.fleets import DAY, load, observed, point, pool, replayed
from tests.monitors.feed import START, monitor, save
from tests.oncall.made import mutes

POINTS, FAULT = 10 * DAY, 8 * DAY


def faulty(table, columns, by=1.4, length=DAY):
    table[FAULT : FAULT + length, columns] *= by
    return table


def moved(events, within=40):
    """The series that have a change of level soon after the fault."""
    levels = [event for event in events if event.aspect == "level"]
    return {event.key for event in levels if 0 <= point(event.detected_at) - FAULT < within}


def of_members(pages):
    return [page for page in pages if not page.members[0].key.startswith("all peers")]


def test_an_event_says_what_the_peers_suggest_and_its_trace_has_the_readings():
    table = faulty(pool(members=20, points=POINTS), [3])
    events, pages, _ = replayed(observed(table), peers=True)
    left, back = (event for event in events if event.key == "s3" and event.aspect == "level")
    last = left.detection_index
    assert (left.change_index, point(left.detected_at)) == (FAULT, last + 2)
    assert left.expected == pytest.approx(np.median(table[last]), rel=0.05)
    assert left.after.level == pytest.approx(1.4 * left.expected, rel=0.05)
    words = f"cpu of s3 is {left.after.level:.3g}, where its 19 peers suggest {left.expected:.3g}"
    assert left.summary == words
    assert left.peers.count == 19
    assert left.peers.high / left.expected == pytest.approx(1.08, abs=0.025)
    shown = table[last - 31 : last + 1]
    np.testing.assert_allclose(left.trace.values, shown[:, 3], rtol=0.005)
    np.testing.assert_allclose(left.trace.expected, np.median(shown, axis=1), rtol=0.06)
    assert (back.undoes, back.summary[:20]) == (left.id, "cpu of s3 is back at")
    [page] = of_members(pages)
    assert "where its 19 peers suggest" in page.summary


def with_lags():
    rng = np.random.default_rng(1)
    shared, rates = load(rng, POINTS + 50), rng.uniform(0.15, 1, 12)
    lagged = np.column_stack([lfilter([rate], [1, rate - 1], shared)[50:] for rate in rates])
    return (
        rng.uniform(0, 10, 12) + rng.uniform(0.5, 2, 12) * lagged + rng.normal(0, 0.4, lagged.shape)
    )


def with_rates():
    table = pool(points=POINTS)
    table[np.arange(POINTS) % 3 > 0, 2:5] = table[np.arange(POINTS) % 12 > 0, 5] = np.nan
    return table


def with_turnover():
    table, rng = pool(members=30, points=POINTS, sizes=0.7), np.random.default_rng(0)
    for column, born in enumerate(rng.integers(0, POINTS, 24), 6):
        table[:born, column] = table[born + rng.integers(200, 900) :, column] = np.nan
    return table


FLEETS = {
    "sizes": lambda: pool(points=POINTS, sizes=1.0),
    "three": lambda: pool(members=4, points=POINTS)[:, 1:][:, [0, 1, 2, 2]] * [1, 1, np.nan, 1],
    "more than a sample": lambda: pool(members=100, points=POINTS),
    "offsets, gains and lags": with_lags,
    "rates": with_rates,
    "turnover": with_turnover,
    "unrelated": lambda: np.random.default_rng(0).normal(50, 2, (POINTS, 12)),
}


@pytest.mark.parametrize("fleet", FLEETS)
def test_only_the_faulty_member_pages(fleet):
    events, pages, _ = replayed(observed(faulty(FLEETS[fleet](), [3])), peers=True)
    assert moved(events) == {"s3"}
    assert [page.members[0].key for page in of_members(pages)] == ["s3"]


def test_members_may_report_at_any_moment():
    rng = np.random.default_rng(0)
    seconds = rng.uniform(0, 300, 12) + rng.uniform(-5, 5, (POINTS, 12))
    events, _, _ = replayed(observed(faulty(pool(points=POINTS), [3]), seconds), peers=True)
    assert moved(events) == {"s3"}


@pytest.mark.parametrize("by", [1.15, 3])
def test_a_third_may_be_faulty_at_once(by):
    events, _, _ = replayed(
        observed(faulty(pool(members=21, points=POINTS), range(7), by)), peers=True
    )
    assert moved(events) == {f"s{n}" for n in range(7)}


def test_a_drift_of_a_few_deviations_is_not_learned_as_it_grows():
    table = np.random.default_rng(0).normal(100, 2, (560, 60))
    table[500:, :9] += np.linspace(0, 5, 60)[:, None]
    series = PeerSet(monitor(peers=True))
    series.apply(observed(table, pace=86_400))
    expected = [np.mean(series.inspect(b"s%d" % n).expected[-8:]) for n in range(60)]
    learned = np.median(expected[:9]) - np.median(expected[9:])
    assert learned < 0.45  # plain least squares would have learned 0.9


def test_a_point_a_day():
    rng, days = np.random.default_rng(0), np.arange(700)[:, None]
    shared = 100 + 30 * np.sin(days / 58) + 20 * (days % 7 > 4) + rng.normal(0, 10, days.shape)
    seasons = 1 + 0.03 * np.sin(days / 58 + rng.uniform(0, 6, 12))
    table = shared * seasons * rng.uniform(0.5, 2, 12) * rng.normal(1, 0.04, (700, 12))
    table[500:520, 3] *= 1.4
    _, pages, _ = replayed(observed(table, pace=86_400), peers=True)
    [page] = of_members(pages)
    assert page.members[0].key == "s3"
    assert 500 < point(page.at, 86_400) < 512


@pytest.mark.parametrize(
    "settings",
    [
        {"transform": "log"},
        {"transform": "rate"},
        {"every": "10m"},
        {"lateness": "10m"},
        {"season": "1d"},
    ],
    ids=str,
)
def test_it_combines_with(settings):
    table = faulty(pool(points=POINTS, sizes=0.5), [3])
    rate = settings.get("transform") == "rate"
    events, _, _ = replayed(
        observed(table.cumsum(0) * 300 if rate else table), peers=True, **settings
    )
    assert moved(events) == {"s3"}
    first = next(e for e in events if e.key == "s3" and point(e.detected_at) > FAULT)
    at = int(point(first.trace.times[-1]))
    assert first.expected == pytest.approx(table[at, 3] / 1.4, rel=0.15)


def test_a_fault_of_all_is_one_page_for_their_group():
    table = pool(members=24, points=POINTS)
    table[:, 12:] = pool(1, points=POINTS)
    observations = observed(faulty(table, range(12), 0, 24), labels=["web"] * 12 + ["db"] * 12)
    events, pages, _ = replayed(observations, peers=["pool"], labels={"pool": "pool"})
    assert moved(events) == {"all peers (pool=web)"}
    [page] = (page for page in pages if 0 <= point(page.at) - FAULT < 50)
    assert page.members[0].key == "all peers (pool=web)"
    [event] = (each for each in events if 0 <= point(each.detected_at) - FAULT < 20)
    assert (event.labels["pool"], event.after.level) == ("web", 0)


def test_a_group_that_is_replaced_one_by_one_with_worse_members_is_seen():
    table = np.random.default_rng(0).normal(100, 2, (POINTS, 24)) * np.repeat([1, 2], 12)
    for n in range(12):
        table[FAULT + 20 * n :, n] = table[: FAULT + 20 * n, 12 + n] = np.nan
    events, _, _ = replayed(observed(table), peers=True)
    [event] = (each for each in events if each.key == "all peers" and each.aspect == "level")
    assert event.after.level == pytest.approx(200, rel=0.05)


@pytest.mark.parametrize("pace", [10, 300, 3600])
def test_the_rest_keep_their_peers_when_most_members_stop_at_once(pace):
    table = pool(members=20, points=600)  # so that the fault is not yet accepted
    table[500:, 4:] = np.nan
    table[530:, 3] *= 1.5
    events, _, words = replayed(observed(table, pace=pace), peers=True)
    [event] = (each for each in events if each.key[0] == "s" and each.aspect == "level")
    assert (event.key, event.peers.count) == ("s3", 3)
    assert "alone" not in words


def test_a_stuck_member_is_found():
    table = pool(points=POINTS)
    table[FAULT:, 3] = table[FAULT, 3]
    events, pages, _ = replayed(observed(table), peers=True)
    assert (
        next(e for e in events if e.key == "s3" and point(e.detected_at) > FAULT).shape == "stuck"
    )
    assert [page.members[0].key for page in of_members(pages)] == ["s3"]


def test_with_too_few_peers_a_series_is_judged_alone_and_that_is_said():
    table = faulty(pool(points=POINTS), [0], 4)
    table[3 * DAY :, 2:] = np.nan
    events, _, words = replayed(observed(table), peers=True)
    assert not [event for event in events if 0 < point(event.detected_at) - 3 * DAY < 50]
    event = next(each for each in events if point(each.detected_at) > FAULT)
    assert (event.key, event.expected) == ("s0", None)
    assert event.summary.endswith("(judged alone: it has too few peers)")
    assert "were judged alone" in words
    series = PeerSet(monitor(peers=True))
    series.apply(observed(table))
    assert "judged alone" in series.inspect(b"s0").note


@pytest.mark.parametrize(
    "spoil", ["value", "first value", "one time", "clock ahead", "clock behind"]
)
def test_one_wild_value_or_wrong_clock_moves_no_peers_expectation(spoil):
    def expected(observations):
        series = PeerSet(monitor(peers=True))
        series.apply(observations)
        return np.array([series.inspect(b"s%d" % n).expected for n in range(1, 12)])

    sound, spoiled = observed(pool(points=600)), observed(pool(points=600))
    own = np.flatnonzero(np.array(spoiled.keys) == b"s0")
    if spoil.endswith("value"):
        spoiled.values[own[-10 if spoil == "value" else 0]] = 1e60
    else:
        spoiled.times[own[-10 if spoil == "one time" else slice(-20, None)]] += (
            -(10**15) if spoil == "clock behind" else 10**15
        )
    np.testing.assert_allclose(expected(spoiled), expected(sound), rtol=0.015)


def test_members_whose_readings_come_late_after_a_stall_keep_what_they_have_learned():
    table = pool(points=1200)
    table[1010:, 0] *= 1.5
    whole = observed(table)
    at, column = np.divmod(np.arange(len(whole)), 12)
    arrival = np.where((column < 4) & (at >= 900) & (at < 1000), 1000 - 0.5, at)
    events, _, words = replayed(whole.take(np.argsort(arrival, kind="stable")), peers=True)
    [event] = (each for each in events if each.key[0] == "s" and each.aspect == "level")
    assert (event.key, point(event.changed_at)) == ("s0", 1010)
    assert "alone" not in words


@pytest.mark.parametrize("settings", [{}, {"every": "10m"}, {"transform": "log"}], ids=str)
def test_muted_readings_teach_neither_the_level_nor_the_groups_own_series(settings):
    def after(factor):
        table = pool(points=900)
        table[600:700, :8] *= factor
        table[640:, 11] *= 1.5
        series = PeerSet(monitor(peers=True, labels={"pool": "pool"}, **settings))
        start = time_text((START + 600 * 300) * 10**6)
        series.follow(mutes({"start": start, "for": "500m", "where": {"pool": "patched"}}))
        events = series.apply(observed(table, labels=["patched"] * 8 + ["rest"] * 4))
        return events, [series.inspect(key) for key in (b"s0", b"s10", b"all peers")]

    (events, views), spoiled = after(1), after(5)
    assert (events, views) == spoiled
    assert {event.key for event in events if 600 < point(event.detected_at) < 700} == {"s11"}


def test_the_groups_own_level_follows_its_drivers():
    rng = np.random.default_rng(0)
    shared = load(rng, POINTS)
    shared[FAULT - DAY : FAULT - DAY + 50] *= 0.5
    rps = 20 * shared[:, None] * rng.uniform(0.5, 2, 12) * rng.normal(1, 0.03, (POINTS, 12))
    table = 5 + rps / 20 + rng.normal(0, 0.5, rps.shape)
    table[FAULT - 2 * DAY :, np.argsort(rps[0])[-3:]] = np.nan  # which moves the median driver
    table[FAULT:] += 4
    events, _, _ = replayed(observed(table, drivers=rps), peers=True, given=["rps"])
    first = next(event for event in events if event.key == "all peers")
    assert FAULT < point(first.detected_at) < FAULT + 20
    assert "where rps suggests" in first.summary


def born(table, at, column=0):
    table[:at, column] = np.nan
    return table


@pytest.mark.parametrize("birth", [0, 500])
def test_a_member_that_differs_from_birth_is_an_outlier_until_it_is_back(birth):
    table = born(pool(members=20, points=1000), birth)
    table[:800, 0] *= 1.5
    events, pages, _ = replayed(observed(table), peers=True)
    left, back = (event for event in events if event.key == "s0")
    assert (left.shape, left.direction, back.undoes) == ("outlier", "up", left.id)
    assert point(left.detected_at) - birth <= (9 if birth else 25)
    assert left.after.level / left.expected == pytest.approx(1.5, rel=0.12)
    assert left.summary.endswith("and has been unlike them from its first readings")
    assert [page.members[0].key for page in of_members(pages)] == ["s0"]


def test_no_outlier_is_named_among_unlike_peers_nor_for_a_warm_up():
    unlike = born(pool(members=20, points=700, sizes=1.0), 500)
    unlike[:, 0] *= 10
    warming = born(pool(members=20, points=700), 500)
    warming[500:, 0] *= 1 + 2 * np.exp(-np.arange(200) / 1.5)
    for table in unlike, warming:
        assert not [
            event for event in replayed(observed(table), peers=True)[0] if event.key == "s0"
        ]


def test_a_new_member_is_covered_before_it_has_a_past():
    table = born(pool(members=20, points=700, sizes=0.1), 500)
    table[506:, 0] *= 1.8
    events, pages, _ = replayed(observed(table), peers=True)
    [event] = (each for each in events if each.key == "s0")
    assert (event.shape, point(event.changed_at), point(event.detected_at)) == ("step", 506, 514)
    assert [page.members[0].key for page in of_members(pages)] == ["s0"]


@pytest.mark.parametrize(
    "settings", [{}, {"every": "10m", "transform": "log", "expire_after": "1d"}], ids=str
)
def test_neither_batches_nor_restarts_change_anything(settings):
    table = pool(members=90, points=500)
    table[300:, 3] *= 1.5
    table[200:, 6:40] = table[:100, 60:] = table[250:, 86:88] = np.nan
    table[:, 70] *= 2
    whole = observed(table, np.arange(90) * 3, labels=["a"] * 86 + ["b"] * 4)
    tested = monitor(peers=["pool"], labels={"pool": "pool"}, **settings)
    once = PeerSet(tested).apply(whole)
    assert {"s3", "s70"} <= {event.key for event in once}

    cuts = np.unique(np.random.default_rng(0).integers(0, len(whole), 60)).tolist()
    store, clock, found = {}, None, []
    for start, stop in zip([0, *cuts], [*cuts, len(whole)], strict=True):
        series = PeerSet(tested, lambda keys: [store.get(key) for key in keys], clock)
        series.enroll(store.items())
        found += series.apply(whole.piece(start, stop))
        save(series, store)
        clock = series.clock()
    assert found == once


def test_the_order_of_the_readings_of_one_time_does_not_matter():
    table = pool(members=300, points=200)
    table[150:, 3] *= 1.5
    table[60:, 10:100] = table[:90, 150:] = np.nan
    whole = observed(table)
    order = np.lexsort((np.random.default_rng(0).random(len(whole)), whole.times))
    found = [PeerSet(monitor(peers=True)).apply(each) for each in (whole, whole.take(order))]
    assert "s3" in {event.key for event in found[0]}
    assert sorted(found[0], key=lambda e: e.id) == sorted(found[1], key=lambda e: e.id)


def test_a_group_that_is_long_gone_is_deleted():
    table = pool(members=12, points=35 * 24)
    table[24:, :4] = np.nan
    series, store = PeerSet(monitor(peers=["pool"], labels={"pool": "pool"}, expire_after="1d")), {}
    whole = observed(table, labels=["old"] * 4 + ["a"] * 4 + ["b"] * 4, pace=3600)
    sizes = []
    for start, stop in (0, 24 * 12), (24 * 12, len(whole)):
        series.apply(whole.piece(start, stop))
        save(series, store)
        sizes.append(len(store))
    assert sizes[0] - sizes[1] == 4 + 2  # with its sample and its own series


def test_whether_a_group_that_returns_was_deleted_does_not_depend_on_batches():
    table = pool(members=12, points=40 * 24)
    table[3 * 24 : 33 * 24, :6] = np.nan
    table[33 * 24 :, 0] *= 2
    whole = observed(table, labels=["away"] * 6 + ["here"] * 6, pace=3600)
    tested, found = monitor(peers=["pool"], labels={"pool": "pool"}, expire_after="1d"), []
    for size in len(whole), 250:
        series, starts = PeerSet(tested), range(0, len(whole), size)
        events = [event for at in starts for event in series.apply(whole.piece(at, at + size))]
        found.append((events, dict(series.changes())))
    assert found[0] == found[1]
    assert "outlier" in [event.shape for event in found[0][0] if event.key == "s0"]
