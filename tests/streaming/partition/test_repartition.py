"""Blocks of observations, from the source partitions to the partition of their key."""

import numpy as np

from cpmstream.config import MonitorConfig
from cpmstream.formats.records import Records
from cpmstream.kafka.batches import Batch
from cpmstream.monitors.clock.merge import Release
from cpmstream.monitors.observations import Observations
from cpmstream.streaming.partition.repartition.block import Block, meaning
from cpmstream.streaming.partition.repartition.forwarder import Forwarder
from cpmstream.streaming.partition.repartition.inbox import Inbox
from cpmstream.streaming.partition.repartition.merger import Merger
from cpmstream.streaming.partition.storage.changelog import pack
from tests.released import FORMAT_1

MONITOR = MonitorConfig(name="level", key="id", value="v")


def forward(forwarder, keys, times, places=None):
    """Each record's offset is its time plus 100."""
    times = np.array(times, np.int64)
    observations = Observations(keys, times / 10, times, np.arange(len(keys)))
    forwarder.add(observations, times + 100, times if places is None else np.array(places))
    return list(forwarder.drain(int(times[-1]) + 101))


def release(sources=4, **fields):
    fields = {"monitor": MONITOR.name, "meaning": meaning(MONITOR)} | fields
    return pack(Block(release=Release([10**6] * sources), **fields))


def intakes(values, monitor=MONITOR, most_bytes=10**9):
    """As a partition's owner reads them, three at a time."""

    def batch(start, stop):
        chosen = values[start : min(start + 3, stop)]
        records = Records([None] * len(chosen), chosen, [])
        return Batch(records, start + np.arange(len(chosen)), start + len(chosen))

    inbox, position, found = Inbox("", [Merger(monitor, None, most_bytes, 60)]), 0, []
    while (wanted := inbox.wanted) is not None or position < len(values):
        if wanted is None:
            new, position = inbox.read(batch(position, len(values)))
        else:
            new = inbox.read_again(batch(wanted, position), wanted)
        found += new
    return found


def times_in(found):
    return [time for intake in found for time in intake.observations.times.tolist()]


def test_each_observation_arrives_once_in_order_with_its_original_position():
    forwarder = Forwarder(MONITOR, 2, 4, "topic", targets=3)
    keys = [b"%0500d" % (n % 50) for n in range(9000)]
    messages = forward(forwarder, keys, range(9000))
    assert max(len(message.value) for message in messages) < 2**19
    assert not forwarder.is_due(9100)

    homes, arrived = {}, []
    for target in range(3):
        [intake] = intakes([*(m.value for m in messages if m.partition == target), release()])
        found = intake.observations
        assert (np.diff(found.times) > 0).all()
        for row, (key, time) in enumerate(zip(found.keys, found.times, strict=True)):
            assert homes.setdefault(key, target) == target
            assert intake.source("t", row) == {"topic": "t", "partition": 2, "offset": time + 100}
            arrived.append((time, key))
    assert sorted(arrived) == list(enumerate(keys))


def test_a_source_that_is_far_ahead_is_read_again_when_its_turn_comes():
    values = []
    for number in range(2):
        source = Forwarder(MONITOR, number, 2, "topic", 1)
        for start in range(number, 1000, 100):
            values += [m.value for m in forward(source, [b"k"] * 50, range(start, start + 100, 2))]
    found = intakes([*values, release()], most_bytes=0)
    assert times_in(found) == list(range(1000))
    assert [intake.first for intake in found] == [intake.observations.times[0] for intake in found]


def test_event_time_decides_between_records_of_the_same_millisecond():
    sources = [Forwarder(MONITOR, number, 2, "topic", 1) for number in range(2)]
    messages = forward(sources[0], [b"k"] * 2, [2, 3], [7, 7])
    messages += forward(sources[1], [b"k"] * 3, [0, 1, 4], [7, 7, 7])
    assert times_in(intakes([*(m.value for m in messages), release()])) == [0, 1, 2, 3, 4]


def test_what_goes_during_a_stall_deletes_no_series():
    source = Forwarder(MONITOR, 0, 2, "topic", 1)
    [first], [second] = (forward(source, [b"k"], [time]) for time in range(2))
    found = intakes([first.value, release(stalled=True)]) + intakes([second.value, release()])
    assert [intake.expiring for intake in found] == [False, True]


def test_values_that_another_config_extracted_are_passed_over(caplog):
    values = [m.value for m in forward(Forwarder(MONITOR, 0, 1, "topic", 1), [b"k"], [0])]
    assert intakes(values, MonitorConfig(name="level", key="id", value="v", arl0=1e6))
    assert not intakes(values, MonitorConfig(name="level", key="id", value="new"))
    assert "another config" in caplog.text


def test_a_block_of_format_1_goes_at_once():
    [intake] = intakes([(FORMAT_1 / "block.msgpack").read_bytes()])
    found = intake.observations
    assert (found.keys, found.values[0], found.times[0]) == ([b"pump-17"], 21.5, 17 * 10**14)
    assert intake.source("t", 0) == {"topic": "t", "partition": 2, "offset": 88121}
