"""The merge against a slow and obvious one, the places of records, and the waits."""

import msgspec
import numpy as np
import pytest

from cpmstream.monitors.clock import order
from cpmstream.monitors.clock.barrier import IDLE_SECONDS, LINGER_SECONDS, Barrier
from cpmstream.monitors.clock.merge import Merge, MergeState, Release, merged_order, times_of

SOURCES = 3


def random_log(rng, orderly):
    """Entries (source, times, watermark), or releases. Some sources run far ahead of others."""
    log, now, last = [], np.zeros(SOURCES, np.int64), [-1] * SOURCES
    for offset in range(120):
        if not orderly and rng.random() < 0.1:
            idle = {int(rng.integers(SOURCES)): max(last)} if rng.random() < 0.5 else {}
            log.append(Release([int(rng.integers(-1, at + 1)) for at in last], idle))
            continue
        source = rng.choice(SOURCES, p=np.roll([0.8, 0.15, 0.05], offset // 40))
        if not orderly and rng.random() < 0.2:
            now[source] += rng.integers(-60, 60)
        times = now[source] + rng.integers(0, 3, rng.integers(1, 9)).cumsum()
        now[source], last[source] = times[-1], offset
        log.append((int(source), times, int(times[-1])))
    return [*log, Release(last)]


def merged(log, most_bytes, restarts=None):
    """Each row as (offset, index), with the offset at which it went, and the most pieces held."""
    merge, found, most = Merge(most_bytes), [], 0
    merge.expect(SOURCES)

    def piece(offset):
        source, times, _ = log[offset]
        return source, offset, times_of(times, np.zeros(len(times), np.int64)), offset, 1

    def take(at):
        nonlocal merge, most
        most = max(most, sum(len(queue.pieces) for queue in merge._queues))
        parts, ranks = merge.take()
        rows = [(part.rows, index) for part in parts for index in range(part.start, part.stop)]
        found.extend((rows[rank], at) for rank in ranks)
        if restarts and restarts.random() < 0.2:
            stored = msgspec.msgpack.encode(merge.state)
            merge = Merge(most_bytes, msgspec.msgpack.decode(stored, type=MergeState))

    for offset, entry in enumerate(log):
        if isinstance(entry, Release):
            merge.release(entry)
        else:
            merge.add(*piece(offset))
            merge.report(entry[0], entry[2], offset)
        take(offset)
        while (start := merge.wanted) is not None:
            stop = min(start + 7, offset + 1)
            for at in range(start, stop):
                if not isinstance(log[at], Release) and merge.lacks(log[at][0], at, start):
                    merge.load(*piece(at))
            merge.scanned(start, stop)
            take(offset)
    assert merge.state.released == len(found)
    return found, most


def all_rows(log):
    pieces = [(at, entry) for at, entry in enumerate(log) if not isinstance(entry, Release)]
    return [(t, source, at, n) for at, (source, times, _) in pieces for n, t in enumerate(times)]


@pytest.mark.parametrize("seed", range(5))
def test_rows_come_out_sorted_in_bounded_memory(seed):
    log = random_log(np.random.default_rng(seed), orderly=True)
    found, most = merged(log, 2 * SOURCES)
    assert [row for row, _ in found] == [(at, n) for _, _, at, n in sorted(all_rows(log))]
    assert most <= 2 * SOURCES < merged(log, 10**6)[1]
    assert found[0][1] < len(log) - 1


@pytest.mark.parametrize("seed", range(30))
def test_neither_memory_nor_restarts_change_what_goes_when(seed):
    rng = np.random.default_rng(seed)
    log = random_log(rng, orderly=False)
    expected, _ = merged(log, 10**6)
    for source in range(SOURCES):
        own = [(at, n) for _, whose, at, n in all_rows(log) if whose == source]
        assert [row for row, _ in expected if log[row[0]][0] == source] == own
    for most_bytes in (0, 3 * SOURCES, 10**6):
        assert merged(log, most_bytes, rng)[0] == expected


@pytest.mark.parametrize("spacing", [10, 60_000, 86_400_000])
@pytest.mark.parametrize("burst", [1, 70, 1500])
def test_timestamps_that_are_wrongly_ahead_hold_nothing_back(spacing, burst):
    right = 10**12 + spacing * np.arange(6000)
    assert (order.places(right, len(right), order.START)[0] == right).all()
    for wrong in (4 * 10**12, 0):
        times = np.insert(right, 100, wrong + spacing * np.arange(burst))
        places, _ = order.places(times, len(times), right[0])
        assert (places == np.insert(right, 100, [right[99]] * burst)).all()


def test_a_settled_place_does_not_depend_on_what_follows():
    rng = np.random.default_rng(0)
    times = rng.integers(0, 3000, 12_000).cumsum() + 10**7 * (rng.random(12_000) < 0.4)
    places, settled = order.places(times[:9000], 9000, order.START)
    assert 9000 - order.LOOKAHEAD <= settled < 9000
    assert (places[:settled] == order.places(times, len(times), order.START)[0][:settled]).all()


def waiting():
    """Source 0 has sent a row, and source 1 has not been heard since its offset 5."""
    merge = Merge(100)
    merge.expect(2)
    merge.report(1, 0, 5)
    merge.add(0, 7, times_of(np.array([9]), np.array([9])), None, 1)
    merge.report(0, 9, 1)
    barrier = Barrier(merge, stall_seconds=60)
    assert barrier.poll(0, True) is None
    assert not barrier.wants_ends(LINGER_SECONDS / 2)
    assert merge.take()[0] == []
    return merge, barrier


def test_a_source_with_nothing_to_send_is_waited_for_only_a_moment():
    merge, barrier = waiting()
    barrier.note_ends([1, 5], LINGER_SECONDS)
    merge.release(barrier.poll(LINGER_SECONDS, True))
    assert len(merge.take()[0]) == 1
    assert barrier.complete_at == LINGER_SECONDS


@pytest.mark.parametrize("end", [6, None])
def test_a_source_that_is_held_up_is_waited_for_the_stated_time(end):
    merge, barrier = waiting()
    barrier.note_ends([1, end], 1)
    assert barrier.poll(1, True) is None
    assert barrier.poll(60, True) == Release(idle={0: 1})
    assert barrier.poll(62, False) == Release(idle={0: 1})  # its blocks may be further on
    merge.release(barrier.poll(62, True))
    assert len(merge.take()[0]) == 1
    assert (barrier.stalled, barrier.complete_at) == ([1], -np.inf)


def test_a_source_that_moves_is_waited_for_however_long_it_takes():
    merge, barrier = waiting()
    barrier.note_ends([1, 1000], 1)
    for now in range(1, 600, 30):
        merge.report(1, 0, 5 + now)
        assert barrier.poll(now, True) == (Release(idle={0: 1}) if now > IDLE_SECONDS else None)


@pytest.mark.parametrize("seed", range(5))
def test_rows_that_are_all_at_hand_go_in_the_same_order(seed):
    rng, merge = np.random.default_rng(seed), Merge(2**20)
    times = times_of(np.arange(30) + rng.integers(0, 5, (SOURCES, 30)), rng.integers(0, 3, 30))
    merge.expect(SOURCES)
    for source, own in enumerate(times):
        merge.add(source, source, own, None, 1)
        merge.report(source, np.inf, 0)
    expected = merge.take()[1].tolist()
    assert merged_order(times.ravel(), np.arange(SOURCES).repeat(30)).tolist() == expected
