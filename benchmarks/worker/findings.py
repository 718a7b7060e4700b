"""How fast the one partition of findings is taken in: `python -m benchmarks.worker findings`.

The findings are made up and written straight to their topic, so the worker runs only the stage.
"""

import asyncio
from collections.abc import Iterator

import numpy as np
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewTopic

from benchmarks import records
from benchmarks.tables import print_table
from benchmarks.worker.process import MONITOR, Worker
from cpmstream.kafka.connection import connected_admin
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.finding import BACK, HEARTBEAT, ODD, Finding
from cpmstream.sandbox.broker import LocalBroker
from cpmstream.streaming.partition.findings.sender import Sender

_START, _MINUTE = 1_700_000_000 * 10**6, 60 * 10**6
_MINUTES, _POINTS_A_FINDING = 30, 100


def findings(broker: LocalBroker, series: int = 1_000_000) -> None:
    """Each series has a point a minute, and gives a heartbeat and a finding in every 100 points."""
    asyncio.run(records.create(broker.address, "made-up"))
    count, size = asyncio.run(_send(broker.address, "made-up-paged-signs", series))
    with Worker(broker, "made-up", incidents=True) as worker:
        first = worker.when(lambda: "Consuming" in worker.output())

        def taken() -> bool:
            return worker.metric("cpmstream_signs_total") >= count

        seconds = worker.when(taken, every=0.2) - first
        row = (f"{count:,}", f"{size / count:.0f}", f"{seconds:.0f} s", f"{count / seconds:,.0f}")
        memory = f"{worker.peak_megabytes():,.0f} MB"
    title = f"Findings of {series:,} series in {_MINUTES} minutes"
    print_table((title, "Bytes each", "Taken in", "A second", "Peak memory"), [(*row, memory)])


def _minutes(series: int) -> Iterator[list[Finding]]:
    def finding(number: int, kind: int, minute: int, began: int, strength: float = 0.0) -> Finding:
        key = f"sensor-{number:07d}"
        summary = f"{MONITOR.name} of {key} rose from 20.1 to 24.7" if kind == ODD else ""
        return Finding(
            *(_START + minute * _MINUTE, kind, MONITOR.name, key.encode(), key, {"key": key}, 1),
            began=_START + began * _MINUTE,
            pace=_MINUTE,
            strength=strength,
            summary=summary,
        )

    for start in range(0, series, 20_000):
        yield [finding(n, HEARTBEAT, 0, 0) for n in range(start, min(start + 20_000, series))]
    rng, away = np.random.default_rng(0), []
    for minute in range(1, _MINUTES + 1):
        back = [finding(n, BACK, minute, minute - 1) for n in away]
        away = rng.choice(series, series // _POINTS_A_FINDING // 2, replace=False).tolist()
        yield back + [finding(n, ODD, minute, minute, rng.exponential(0.5)) for n in away]


async def _send(address: str, topic: str, series: int) -> tuple[int, int]:
    async with connected_admin({"bootstrap_servers": [address]}) as admin:
        await admin.create_topics([NewTopic(topic, 1, 1)])
    sender = Sender(topic, TopicPartition("made-up", records.PARTITIONS), has_monitors=True)
    empty, count, size = SeriesSet(Monitor(MONITOR)), 0, 0
    async with AIOKafkaProducer(bootstrap_servers=address) as producer:
        for found in _minutes(series):
            sender.add(found)
            sender.hear(empty, np.array([found[0].time]))
            count += len(found)
            for message in sender.drain(0):
                size += len(message.value or b"")
                await producer.send(topic, message.value)
    return count, size
