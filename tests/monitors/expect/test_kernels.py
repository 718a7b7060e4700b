"""Each kernel against a slow, obvious version."""

import zlib
from collections import defaultdict

import numpy as np
import pytest

from cpmstream.monitors.expect import offsets
from cpmstream.monitors.expect.constants import EPOCH, LEAST_MEMORY, MEMORY, RECALLED, SAMPLE_SIZE
from cpmstream.monitors.expect.expectation import rounds
from cpmstream.monitors.expect.peers import group_index, level
from cpmstream.monitors.expect.peers.candidates import Candidates
from cpmstream.monitors.expect.peers.members import hashes_of
from cpmstream.monitors.peer_set import PeerSet, series_set
from cpmstream.monitors.series.slots import Slots
from tests.monitors.expect.fleets import observed, pool
from tests.monitors.feed import monitor


def expected_of(observations, **settings):
    """The `EXPECTED` rows of one pass."""
    tested, found = monitor(**settings), []
    expect = tested._expectation.expect
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            tested._expectation, "expect", lambda *a: found.append(expect(*a)) or found[0]
        )
        series_set(tested).apply(observations)
    return found[0]


def test_a_relation_is_least_squares_with_a_fading_memory():
    rng = np.random.default_rng(0)
    x = rng.choice([10.0, 15.0, 20.0], (3000, 2))
    x[:6] = [[15, 15]] * 3 + [[10, 10], [20, 20], [10, 20]]
    noise = (-1.0) ** np.arange(3000)  # which is never far out, alone or in a run
    y = 3 + 2 * x[:, 0] - 0.1 * x[:, 1] ** 2 + noise
    found = expected_of(observed(y[:, None], drivers=x[:, None]), given=["a", "b"])["expected"]
    terms = np.column_stack([np.ones(3000), x, x**2])
    fading = max(1 - 300 / MEMORY, 1 - 1 / LEAST_MEMORY)
    for now in 1000, 2000, 2999:
        roots = np.sqrt(fading ** np.arange(now - 2)[::-1])  # its first three points count as one
        fitted = np.linalg.lstsq(terms[2:now] * roots[:, None], y[2:now] * roots, rcond=None)[0]
        assert found[now] == pytest.approx(terms[now] @ fitted, abs=0.005)


def test_a_reading_is_held_against_its_peers_at_its_own_time_two_readings_later():
    rng = np.random.default_rng(0)
    shared = rng.uniform(50, 100, 600)  # no bin tells anything of the next
    sizes = np.linspace(1, 5, 9)
    table = shared[:, None] * sizes * rng.normal(1, 0.001, (600, 9))
    rows = expected_of(observed(table), peers=True).reshape(600, 9)
    assert (rows["reading"][102:] == table[100:-2]).all()
    assert (rows["peers"][102:] == 8).all()
    slow = np.median(table / sizes, axis=1)[:, None] * sizes
    np.testing.assert_allclose(rows["expected"][102:], slow[100:-2], rtol=0.003)


def test_a_fast_members_readings_in_a_bin_are_judged_as_their_mean():
    table = pool(members=6, points=900)
    table[np.arange(900) % 3 > 0, 1:] = np.nan
    observations = observed(table, pace=100)
    own = expected_of(observations, peers=True)["reading"][np.array(observations.keys) == b"s0"]
    slow = table[2:-1, 0].reshape(-1, 3).mean(axis=1)  # centred on the others' readings
    np.testing.assert_allclose(own[own != 0][-200:], slow[-201:-1])


def test_a_source_sends_the_readings_of_its_lowest_hashes_in_each_epoch():
    rng = np.random.default_rng(0)
    count = 30_000
    groups, members = rng.integers(1, 4, count) * 100, rng.integers(0, 2000, count)
    times = np.sort(rng.integers(0, 3 * EPOCH, count))
    heard, slow = defaultdict(set), []
    for group, member, time in zip(groups, members, times, strict=True):
        own = heard[group, time // EPOCH]
        slow.append(sum(each < member for each in own) < SAMPLE_SIZE)
        own |= {member} if slow[-1] else set()
    candidates, members = Candidates(), members.astype(np.uint32)
    pieces = (slice(at, at + 700) for at in range(0, count, 700))
    found = [candidates.wanted(groups[at], members[at], times[at]) for at in pieces]
    assert np.concatenate(found).tolist() == slow
    assert sum(slow) < count / 5


def test_a_sample_is_the_live_members_with_the_lowest_hashes():
    table = pool(members=200, points=60)
    table[20:, ::2] = np.nan
    series = PeerSet(monitor(peers=True))
    hashes = hashes_of(np.array([zlib.crc32(key) for key in observed(table[:1]).keys]))
    whole = observed(table)
    for start, stop, live in (0, 2000, hashes), (2000, len(whole), hashes[1::2]):
        series.apply(whole.piece(start, stop))
        sampled = series._samples._entries.parts["entry"]["member"]
        assert sorted(sampled[sampled > 0]) == sorted(live)[:SAMPLE_SIZE]


def test_groups_are_found_as_in_a_dict():
    rng = np.random.default_rng(0)
    wanted = rng.choice(10_000, 600, replace=False) * 64 + 1.0  # so that many collide
    numbers = np.where(np.arange(300) % 7 > 0, wanted[:300], 0)
    slow = {number: slot for slot, number in enumerate(numbers)}
    found = group_index.find(group_index.index_of(numbers), numbers, wanted)
    assert found.tolist() == [slow.get(number, 0) for number in wanted]


def test_the_sorting_network_sorts():
    rng, room = np.random.default_rng(0), np.empty(128)
    for count in range(1, 129):
        values = rng.integers(-20, 20, count) * 1.0
        assert level._median(values, room) == np.median(values)
        assert room[:count].tolist() == sorted(values)


def test_offsets_are_recalled_as_they_stood_at_any_point():
    rng = np.random.default_rng(0)
    parts, past = Slots.of(offsets.LAYOUT, 3).parts, defaultdict(lambda: [0.0] * RECALLED)
    for size in 5, 200, 1, 40:
        slots, values = rng.integers(0, 3, size), rng.integers(-100, 100, size) * 1.0
        found = offsets.recall(parts, slots, values, np.arange(size))
        offsets.remember(parts, slots, values)
        for slot, value, row in zip(slots, values, found, strict=True):
            past[slot].append(value)
            assert row.tolist() == past[slot][-RECALLED:]
    assert offsets.newest(parts, 2).tolist() == past[2][-RECALLED:]


def test_rounds_count_each_series_restarts():
    rng = np.random.default_rng(0)
    slots, restarts = rng.integers(0, 5, 200), rng.random(200) < 0.1
    slow = [restarts[: i + 1][slots[: i + 1] == slots[i]].sum() for i in range(200)]
    assert rounds(slots, restarts).tolist() == slow
