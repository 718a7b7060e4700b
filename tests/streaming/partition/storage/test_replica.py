"""When a local copy of a changelog can be trusted."""

import asyncio
import contextlib

import pytest
from aiokafka import TopicPartition

from cpmstream.kafka.reader import Reader
from cpmstream.streaming import App
from cpmstream.streaming.health.watchdog import Pulse
from cpmstream.streaming.partition.storage import deltas
from cpmstream.streaming.partition.storage.database import PartitionStore
from cpmstream.streaming.partition.storage.replica import Rebuilding, Replica
from tests.kafka.clients import create_topic, produce
from tests.streaming import admin


@pytest.fixture
def copy_of(broker, kernels, tmp_path):
    """Catches up with a topic as a new process would, and gives what the database then holds."""

    async def copy(topic, tombstone_seconds=3600):
        app = App("copy", datadir=tmp_path)
        app.watch("source", name="level")
        [table] = app.tables.values()
        async with Reader({"bootstrap_servers": broker.address}, [topic]) as reader:
            with contextlib.closing(PartitionStore(table, 0)) as store:
                tp = TopicPartition(topic, 0)
                await Replica(reader, tp, store, tombstone_seconds, Pulse("")).catch_up()
                return dict(store.items(b"k"))

    return copy


async def test_a_copy_goes_on_from_where_it_was(copy_of, broker):
    topic = create_topic(broker)
    produce(broker, topic, [("k1", "old"), ("k2", "gone"), ("k3", "kept")])
    await copy_of(topic)
    produce(broker, topic, [("k1", "new"), ("k2", None), (None, "keyless")])
    assert await copy_of(topic) == {b"1": b"new", b"3": b"kept"}


async def test_a_copy_that_may_have_missed_tombstones_is_rebuilt(copy_of, broker):
    topic = create_topic(broker)
    produce(broker, topic, [("k1", "expired since")])
    await copy_of(topic)
    assert await copy_of(topic, tombstone_seconds=0) == {b"1": b"expired since"}  # nothing is new
    produce(broker, topic, [("k2", "new")])
    with pytest.raises(Rebuilding, match=r"delete\.retention\.ms"):
        await copy_of(topic, tombstone_seconds=0)


async def test_a_copy_of_an_earlier_topic_of_that_name_is_rebuilt(copy_of, broker):
    topic = create_topic(broker)
    produce(broker, topic, [("k1", "earlier")])
    await copy_of(topic)
    await asyncio.to_thread(admin.delete_topic, broker, topic)
    create_topic(broker, topic)
    produce(broker, topic, [("k2", "a"), ("k3", "b")])
    with pytest.raises(Rebuilding, match="earlier topic"):
        await copy_of(topic)
    assert await copy_of(topic) == {b"2": b"a", b"3": b"b"}


async def test_a_copy_in_which_an_earlier_release_left_deltas_is_rebuilt(
    copy_of, broker, monkeypatch
):
    topic = create_topic(broker)
    produce(broker, topic, [("k1", "kept"), (deltas.key_of(b"s\0m\0k", 1), b"delta")])
    with monkeypatch.context() as patch:
        patch.setattr(deltas, "applied", lambda records, _: dict(records))
        await copy_of(topic)
    with pytest.raises(Rebuilding, match="without applying them"):
        await copy_of(topic)
    assert await copy_of(topic) == await copy_of(topic) == {b"1": b"kept"}
