"""The bound on memory, and that keeping it changes no result."""

import asyncio
from operator import mul
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpmstream.monitors.expect.peers.members import OWN
from cpmstream.monitors.observations import Observations
from cpmstream.streaming.health.watchdog import Pulse
from cpmstream.streaming.partition.memory import Memory
from cpmstream.streaming.partition.storage.overflow import Overflow
from tests.streaming.fleet import PLAIN, START, step


class Partition:
    def __init__(self, hot_bytes):
        self.hot_bytes = hot_bytes

    def shrink(self, keep_bytes):
        self.hot_bytes = keep_bytes


def test_one_record_of_any_number_of_new_series_stays_near_the_limit():
    memory, count, monitor = Memory(100 * 2**20), 300_000, SimpleNamespace(state_bytes=4096)
    idle, busy = Partition(90 * 2**20), Partition(0)
    memory.holders |= {idle, busy}
    numbers, seen = np.arange(count), []
    observations = Observations([b"k"] * count, 1.0 * numbers, numbers, np.zeros(count, int))
    for piece in memory.pieces(monitor, observations):
        busy.hot_bytes += len(piece) * monitor.state_bytes
        seen += piece.times.tolist()
        assert idle.hot_bytes + busy.hot_bytes <= 132 * 2**20
    assert seen == numbers.tolist()


def test_rows_of_other_partitions_peers_do_not_count_towards_a_piece():
    numbers, monitor = np.arange(100), SimpleNamespace(state_bytes=2**22)
    members = 1.0 * OWN * (numbers % 4 == 0)
    observations = Observations([b"k"] * 100, 1.0 * numbers, numbers, numbers, members=members)
    assert list(map(len, Memory(2**30).pieces(monitor, observations))) == [32, 32, 32, 4]


async def test_a_partition_that_commits_is_left_alone_and_holds_turns_back():
    memory, committing, other = Memory(100), Partition(90), Partition(50)
    memory.holders |= {committing, other}

    async def take_turn():
        async with memory.turn(Pulse("")):
            pass

    with memory.committing(committing, 2**30):
        memory.make_room()
        turn = asyncio.create_task(take_turn())
        assert not (await asyncio.wait([turn], timeout=0.05))[0]
    await turn
    assert committing.hot_bytes == 90
    assert other.hot_bytes <= 10


def test_at_the_limit_only_a_partition_with_less_than_its_share_grows(caplog):
    memory = Memory(10**8)
    memory.holders |= {Partition(6 * 10**7), Partition(10**7)}
    assert memory.may_grow(6 * 10**7, by=10**7)
    assert not caplog.text
    assert not memory.may_grow(6 * 10**7, by=3 * 10**7)
    assert memory.may_grow(10**7, by=3 * 10**7)
    assert caplog.text.count("Series no longer fit in 100 MB") == 1


def test_without_a_limit_memory_is_given_back_when_the_machine_runs_short(monkeypatch):
    monkeypatch.setattr("cpmstream.machine.allowance", lambda held: held - 10**8)
    memory, partition = Memory(None), Partition(10**9)
    memory.holders.add(partition)
    memory.make_room()
    assert 7 * 10**8 < partition.hot_bytes <= 9 * 10**8


def test_an_overflow_grows_with_its_series_and_not_with_their_records(tmp_path):
    overflow = Overflow(SimpleNamespace(folder=tmp_path))
    for turn in range(200):
        overflow.write((b"%d" % key, bytes(1000 + turn % 50)) for key in range(10))
    assert overflow._file.seek(0, 2) < 30_000
    overflow.clear()


keys = st.sampled_from([b"a1", b"a2", b"a3", b"b1"])
values = st.builds(mul, st.binary(min_size=1, max_size=2), st.sampled_from([1, 256, 513]))


@given(st.dictionaries(keys, values), st.lists(st.dictionaries(keys, values | st.none())))
def test_an_overflow_reads_as_the_database_with_its_changes(tmp_path_factory, stored, writes):
    store = SimpleNamespace(
        folder=tmp_path_factory.getbasetemp(),
        get=lambda wanted: [stored.get(key) for key in wanted],
        items=lambda prefix: [(k[1:], v) for k, v in stored.items() if k.startswith(prefix)],
    )
    overflow, changes = Overflow(store), {}
    for entries in writes:
        overflow.write(entries.items())
        changes |= entries
    merged = stored | changes
    assert overflow.get(list(merged)) == list(merged.values())
    assert dict(overflow.items(b"a")) == {k[1:]: v for k, v in merged.items() if v and k < b"b"}
    assert sorted(overflow.under([(b"a1", b"new")])) == sorted((changes | {b"a1": b"new"}).items())
    assert overflow.stored_bytes == sum(len(value or b"") for value in changes.values())
    overflow.clear()
    assert overflow.get(list(stored)) == list(stored.values())


@pytest.mark.long
def test_a_compressed_backlog_of_many_keys_and_a_batch_too_large(fleet_of):
    fleet = fleet_of(PLAIN, partitions=1, memory_limit="1MiB")
    crowd = [(n, {"v": n % 7, "ts": START + turn}) for turn in (0, 1) for n in range(20_000)]
    records = [*step(after=0), *crowd, *step(before=0, start=100)]
    fleet.produce(records, compression_type="zstd", max_batch_size=2**23, max_request_size=2**23)
    worker = fleet.start()
    fleet.assert_undisturbed()

    fleet.produce([("huge", bytes(70 * 2**20))], compression_type="zstd", max_request_size=2**27)
    fleet.produce(step("next"))
    fleet.settle()
    [rejected] = fleet.rejected()
    headers = dict(rejected.headers)
    assert (headers["reason"], headers["omitted"]) == (b"too_large", b"true")
    assert b"offsets 40130 to 40130 are one compressed batch" in headers["message"]
    assert [event["key"] for event in fleet.events()] == ["k", "next"]
    assert worker.running
