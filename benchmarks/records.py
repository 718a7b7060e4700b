"""The worker benchmarks' input: JSON records of about 100 bytes, from interleaved keys."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

PARTITIONS = 4
_VALUE = b'{"device":"%b","site":"plant-7","status":"ok","temp":%.3f,"humidity":41.5,"ts":%d}'

Record = tuple[int, bytes, bytes]
"""Partition, key and value."""


def stable(keys: int) -> Iterator[Record]:
    """Without end, every key in turn."""
    return stepping(np.full(keys, np.inf))


def stepping(step_at: np.ndarray) -> Iterator[Record]:
    """Each key's level jumps by ten standard deviations at its own observation `step_at[key]`."""
    rng, turn = np.random.default_rng(0), 0
    names = [b"sensor-%07d" % number for number in range(len(step_at))]
    while True:
        values = rng.normal(20, 1, len(names)) + 10 * (turn >= step_at)
        moment = 1_700_000_000 + 10 * turn
        for number, (name, value) in enumerate(zip(names, values.tolist(), strict=True)):
            yield number % PARTITIONS, name, _VALUE % (name, value, moment)
        turn += 1


async def create(address: str, topic: str, config: dict[str, str] | None = None) -> None:
    admin = AIOKafkaAdminClient(bootstrap_servers=address)
    await admin.start()
    try:
        await admin.create_topics([NewTopic(topic, PARTITIONS, 1, topic_configs=config)])
        await asyncio.sleep(0.5)
    finally:
        await admin.close()


async def send(address: str, topic: str, records: Iterable[Record]) -> None:
    """As fast as Python can."""
    async with AIOKafkaProducer(
        bootstrap_servers=address, max_batch_size=2**17, enable_idempotence=True
    ) as producer:
        batches = [producer.create_batch() for _ in range(PARTITIONS)]
        for partition, key, value in records:
            while batches[partition].append(key=key, value=value, timestamp=None) is None:
                await producer.send_batch(batches[partition], topic, partition=partition)
                batches[partition] = producer.create_batch()
        for partition, batch in enumerate(batches):
            await producer.send_batch(batch, topic, partition=partition)


async def send_paced(
    address: str, topic: str, records: Iterator[Record], rate: int, seconds: float
) -> None:
    """At `rate` records a second. Each is stamped with the time at which it is sent."""
    async with AIOKafkaProducer(bootstrap_servers=address, linger_ms=5) as producer:
        start, sent = time.monotonic(), 0
        while (elapsed := time.monotonic() - start) < seconds:
            for partition, key, value in islice(records, int(elapsed * rate) - sent):
                await producer.send(topic, value, key, partition)
                sent += 1
            await asyncio.sleep(0.01)
