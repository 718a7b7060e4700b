"""Two workers share a million aged series that report every 10 s, and one of them is killed."""

import asyncio
import contextlib
import json
import re
import threading
import time
from itertools import count, islice, takewhile

import numpy as np
from aiokafka import AIOKafkaProducer

from benchmarks import records
from benchmarks.tables import print_table
from benchmarks.worker.aged import LogGrowth, age
from benchmarks.worker.process import DEFAULT, ENV, Worker
from benchmarks.worker.runs import MILLION, committed_reader
from cpmstream.sandbox.broker import LocalBroker

SESSION_SECONDS = 45
_TICKS = 20  # a second
_PROBE = [b'{"temp":%.1f}' % (20 + 0.1 * (7 * n % 11) + 20 * (n >= 60)) for n in range(70)]


def cold(broker: LocalBroker, keys: int = MILLION, kill_at: int = 240) -> None:
    """With a standby that only copies the changelog. The kill is just before a checkpoint."""
    _takeover(broker, keys, kill_at, is_hot=False)


def hot(broker: LocalBroker, keys: int = MILLION, kill_at: int = 240) -> None:
    """The same with `hot_standbys`. The other worker then runs until it has checkpointed."""
    _takeover(broker, keys, kill_at, is_hot=True)


def _takeover(broker: LocalBroker, keys: int, kill_at: int, is_hot: bool) -> None:
    age(broker, "live", ENV, keys)
    asyncio.run(records.create(broker.address, "live"))
    settings = f"hot_standbys = {json.dumps(is_hot)}\n" + DEFAULT.format(topic="live")
    written = LogGrowth(broker, "live[.-][a-z]*")
    with contextlib.ExitStack() as stack:
        victim, other = workers = [
            stack.enter_context(Worker(broker, "live", settings, name=name)) for name in "ab"
        ]
        for worker in workers:
            worker.when(lambda w=worker: len(w.samples("cpmstream_lag_offsets")) == 2, every=0.5)
        lost = {*map(int, re.findall(r"\[(\d)\]", re.findall("Assigned.*", victim.output())[-1]))}
        load = stack.enter_context(Load(broker, keys))
        began = time.monotonic()
        time.sleep(kill_at / 2)
        steady, cpu_before = time.monotonic(), other.cpu_seconds()
        time.sleep(kill_at / 2)
        busy = (other.cpu_seconds() - cpu_before) / (time.monotonic() - steady)
        unsaved = min(victim.samples("cpmstream_checkpoint_age_seconds"))
        victim.kill()
        killed, before = time.monotonic(), written.look()
        expired = killed + SESSION_SECONDS

        def first_read(sent_after: float, within: float = np.inf) -> float | None:
            """When each of the lost partitions has had an event like that."""
            found = [e for e in load.events if e[1] > sent_after and e[2] - e[1] < within]
            times = [[read for n, _, read in found if n == partition] for partition in lost]
            return max(map(min, times)) if all(times) else None

        other.when(lambda: first_read(killed, within=2), every=0.5)
        following, current = first_read(killed) or 0.0, first_read(killed, within=2) or 0.0
        rows = [
            ("Delay of events before the kill: median, longest", load.delays(steady, killed - 5)),
            ("Share of a core, of each worker", f"{busy:.0%}"),
            ("Input in no checkpoint at the kill", f"{unsaved:.0f} s"),
            ("Past session_timeout, until the next event", f"{following - expired:.1f} s"),
            ("And until events take under 2 s", f"{current - expired:.1f} s"),
        ]
        if is_hot:

            def has_checkpointed() -> bool:
                written.look()
                ages = other.samples("cpmstream_checkpoint_age_seconds")
                return max(ages) < time.monotonic() - began - kill_at

            other.when(has_checkpointed, every=1)
            ended = time.monotonic()
            time.sleep(3)
            rows += [
                ("Until every partition has checkpointed", f"{ended - began:.0f} s"),
                ("Written by those checkpoints", f"{(written.look() - before) / 1e9:.2f} GB"),
                ("Delay of events meanwhile: median, longest", load.delays(current, ended)),
            ]
        rows.append(("The load's longest delay", f"{load.longest_delay:.1f} s"))
        rows.append(("Peak memory of the other worker", f"{other.peak_megabytes():,.0f} MB"))
    print_table(
        (f"{keys:,} aged series, with {'hot' if is_hot else 'cold'} standbys", "Value"), rows
    )


class Load:
    """The sensors' records. Each second, a new key of each partition has a step."""

    def __init__(self, broker: LocalBroker, keys: int) -> None:
        self.events: list[tuple[int, float, float]] = []
        """Of those steps: the partition, when it was sent, and when its event was read."""
        self._broker, self._keys, self._stopping = broker, keys, threading.Event()
        self.longest_delay = 0.0
        self._sent: dict[str, tuple[int, float]] = {}
        work = self._send(), self._read()
        self._threads = [threading.Thread(target=asyncio.run, args=[each]) for each in work]

    def __enter__(self) -> "Load":
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def delays(self, start: float, stop: float) -> str:
        found = [read - sent for _, sent, read in self.events if start <= sent < stop] or [np.nan]
        return f"{np.median(found):.1f} s, {max(found):.1f} s"

    async def _send(self) -> None:
        source, began = records.stable(self._keys), time.monotonic()
        async with AIOKafkaProducer(
            bootstrap_servers=self._broker.address, max_batch_size=2**19, enable_idempotence=True
        ) as producer:
            for tick in takewhile(lambda _: not self._stopping.is_set(), count()):
                await asyncio.sleep(began + tick / _TICKS - time.monotonic())
                self.longest_delay = max(
                    self.longest_delay, time.monotonic() - began - tick / _TICKS
                )
                batches = [producer.create_batch() for _ in range(records.PARTITIONS)]
                for partition, key, value in islice(source, self._keys // 10 // _TICKS):
                    batches[partition].append(key=key, value=value, timestamp=None)
                for partition, batch in enumerate(batches):
                    if tick % _TICKS == 0:
                        name = f"probe-{tick}-{partition}"
                        self._sent[name] = partition, time.monotonic()
                        for value in _PROBE:
                            batch.append(key=name.encode(), value=value, timestamp=None)
                    await producer.send_batch(batch, "live", partition=partition)

    async def _read(self) -> None:
        async with committed_reader(self._broker, "live.changes") as reader:
            while not self._stopping.is_set():
                for found in (await reader.getmany(timeout_ms=100)).values():
                    for record in found:
                        if sent := self._sent.pop(record.key.decode(), None):
                            self.events.append((*sent, time.monotonic()))
