"""What the default checkpoints cost fleets of several sizes and paces, side by side."""

import asyncio
import contextlib
import time

import numpy as np

from benchmarks import records
from benchmarks.tables import print_table
from benchmarks.worker.aged import LogGrowth, age
from benchmarks.worker.process import ENV, Worker
from cpmstream.sandbox.broker import LocalBroker

FLEETS = {
    "few": (100, 10),
    "slow": (100_000, 3600),
    "minutely": (100_000, 60),
    "fast": (100_000, 10),
}
"""The number of aged series, and the seconds between the readings of each."""


def checkpoints(broker: LocalBroker, seconds: int = 620) -> None:
    for topic, (keys, _) in FLEETS.items():
        age(broker, topic, ENV, keys)
        asyncio.run(records.create(broker.address, topic))
    with contextlib.ExitStack() as stack:
        workers = {topic: stack.enter_context(Worker(broker, topic)) for topic in FLEETS}
        for worker in workers.values():
            worker.when(lambda w=worker: w.output().count("Consuming") == records.PARTITIONS)

        async def measure() -> list[tuple[str, ...]]:
            return await asyncio.gather(*(_row(broker, *each, seconds) for each in workers.items()))

        rows = asyncio.run(measure())
    header = "Series", "Each reports every", "Most input unsaved", "Bytes written a second"
    print_table((*header, "For each byte read"), rows)


async def _row(broker: LocalBroker, topic: str, worker: Worker, seconds: int) -> tuple[str, ...]:
    (keys, pace), oldest = FLEETS[topic], 0.0
    written, read = LogGrowth(broker, f"{topic}[.-][a-z]*"), LogGrowth(broker, f"{topic}-[0-9]*")
    before, began = written.look(), time.monotonic()
    source = records.stable(keys)
    load = asyncio.create_task(
        records.send_paced(broker.address, topic, source, round(keys / pace), seconds)
    )
    while not load.done():
        ages = await asyncio.to_thread(worker.samples, "cpmstream_checkpoint_age_seconds")
        oldest, size = max(oldest, *ages), written.look() - before
        await asyncio.sleep(1)
    saved = time.monotonic() - began - np.mean(ages)  # the seconds of input that they cover
    share = size / (read.look() * saved / seconds)
    return f"{keys:,}", f"{pace:,} s", f"{oldest:.0f} s", f"{size / saved:,.0f}", f"{share:.2f}"
