"""A worker's peak memory on the inputs hardest on it: `python -m benchmarks.memory [N ...]`.

Each is a zstd backlog, read with `memory_limit = "100MB"`. N picks rows, from 0. Linux only.
"""

import asyncio
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewTopic

from benchmarks.tables import print_table
from benchmarks.worker.process import Worker
from cpmstream.kafka.connection import connected_admin
from cpmstream.sandbox.broker import LocalBroker


class Backlog(NamedTuple):
    title: str
    records: Iterable[tuple[bytes | None, bytes]]
    partitions: int = 1
    monitors: int = 1
    settings: str = 'value = "v"'
    incidents: bool = False
    """Then the worker runs until it has paged."""


def _lines() -> Iterable[tuple[None, bytes]]:
    yield None, b"".join(b"m,h=%d v=1\n" % n for n in range(200_000))


BACKLOGS = [
    Backlog(
        "300,000 keys under three monitors",
        ((b"%d" % n, b'{"v":1}') for n in range(300_000)),
        monitors=3,
    ),
    Backlog(
        "One record with 200,000 series",
        _lines(),
        settings='format = "influx"\nkey = "tags.h"\nvalue = "fields.v"\nrepartition = false',
    ),
    Backlog(
        "120 partitions, 240,000 keys, 500 bytes a record",
        ((b"%d" % n, b'{"v":1,"pad":"%490d"}' % 0) for n in range(240_000)),
        partitions=120,
    ),
    Backlog("200,000 records, all rejected", ((None, b"?") for _ in range(200_000)), partitions=4),
    Backlog("Records of 60 MiB", ((b"k", bytes(60 * 2**20)) for _ in range(8)), partitions=4),
    Backlog(
        "100,000 series that fall silent at once, with `[incidents]`",
        ((b"%d" % (n % 100_000), b'{"v":1,"t":%d}' % (1e9 + n // 100_000)) for n in range(200_000)),
        partitions=4,
        settings='value = "v"\ntime = "t"\nsilence = "10s"',
        incidents=True,
    ),
]


async def _send(address: str, topic: str, backlog: Backlog) -> int:
    async with connected_admin({"bootstrap_servers": [address]}) as admin:
        await admin.create_topics([NewTopic(topic, backlog.partitions, 1)])
    sizes = {"max_batch_size": 2**21, "max_request_size": 2**26, "linger_ms": 500}
    async with AIOKafkaProducer(
        bootstrap_servers=address, compression_type="zstd", enable_idempotence=True, **sizes
    ) as producer:
        for count, (key, value) in enumerate(backlog.records, 1):
            await producer.send(topic, value, key, count % backlog.partitions)
    return count


def _peak(broker: LocalBroker, number: int) -> tuple[str, str, str]:
    backlog, topic = BACKLOGS[number], f"backlog-{number}"
    count = asyncio.run(_send(broker.address, topic, backlog))
    monitors = "".join(
        f'[[monitor]]\nname = "m{n}"\ntopic = "{topic}"\n{backlog.settings}\n'
        for n in range(backlog.monitors)
    )
    with Worker(broker, topic, f'memory_limit = "100MB"\n{monitors}', backlog.incidents) as worker:
        worker.when(lambda: worker.records() >= count, every=0.5)
        title = backlog.title
        if backlog.incidents:  # a heartbeat and a silence of each series
            worker.when(lambda: worker.metric("cpmstream_signs_total") >= count, every=0.5)
            worker.when(lambda: worker.metric("cpmstream_pages_total"), every=0.5)
            title += f": {worker.metric('cpmstream_pages_total'):.0f} page(s)"
        series = worker.metric("cpmstream_series")
        worker.process.terminate()
        worker.when(lambda: "Leaving the group" in worker.output())
        return title, f"{series:,.0f}", f"{worker.peak_megabytes():,.0f} MB"


def main() -> None:
    chosen = list(map(int, sys.argv[1:])) or range(len(BACKLOGS))
    with tempfile.TemporaryDirectory() as folder, LocalBroker(Path(folder) / "kafka") as broker:
        print_table(("Backlog", "Series", "Peak memory"), (_peak(broker, n) for n in chosen))


if __name__ == "__main__":
    main()
