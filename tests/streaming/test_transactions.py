from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition

from cpmstream.streaming.transactions import Message, TransactionFailed, Transactions
from tests.kafka import create_topic, read_committed


async def test_every_step_of_a_fenced_producer_fails_as_a_lost_transaction(broker):
    """Any other error would end the worker, which should rejoin."""
    tp = TopicPartition(create_topic(broker), 0)
    arguments, pulse = {"bootstrap_servers": broker.address}, SimpleNamespace(beat=lambda: None)
    old, new = (Transactions(arguments, tp.topic, tp, pulse) for _ in range(2))
    async with old, new:
        await old.fence()
        await old.begin()
        await new.fence()
        for step in [
            lambda: old.write_output([Message(tp.topic, b"key", b"first")]),
            lambda: old.write_output([Message(tp.topic, b"key", b"second")]),
            lambda: old.write_state([(b"key", b"state")]),
            lambda: old.write_group_offset("group", tp, 1),
            old.commit,
            old.begin,
        ]:
            with pytest.raises(TransactionFailed):
                await step()
    assert read_committed(broker, tp.topic) == []
