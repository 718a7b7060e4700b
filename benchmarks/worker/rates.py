"""A worker's rate over a backlog whose series fit in memory."""

import asyncio
import shutil
import statistics
import tomllib
from collections.abc import Iterable

import numpy as np
from aiokafka import TopicPartition

from benchmarks import records
from benchmarks.tables import print_table
from benchmarks.worker.process import BASELINE, DEFAULT, MONITOR, Worker
from benchmarks.worker.runs import (
    MILLION,
    Run,
    committed_reader,
    fill,
    peer_rate,
    runs_table,
    timed,
)
from cpmstream.config import MonitorConfig, build
from cpmstream.monitors import Monitor
from cpmstream.sandbox.broker import LocalBroker
from cpmstream.streaming.partition.storage.changelog import series_prefix
from cpmstream.streaming.warm_up import warm_up

PEERS = {
    "kafka_streams": ("Kafka Streams, one CUSUM per key, exactly once", 10 * MILLION),
    "bare_aiokafka": ("aiokafka, only fetching and decoding", 5 * MILLION),
    "quix_streams": ("Quix Streams, one CUSUM per key, exactly once", 600_000),
    "plain_faust": ("A plain Faust agent, one CUSUM per key in a table", 30_000),
}
EVERYTHING = 'time = "ts"\nseason = "1h"\npeers = true\nlimit = { above = 100 }\n'
"""With `[incidents]`, all that a monitor can have on. A key's readings are 10 s apart."""


def rate(broker: LocalBroker) -> None:
    short = _consume(broker, "short", 10_000, MILLION)
    long = _consume(broker, "long", 10_000, 10 * MILLION)
    full = _with_everything(broker, "long", long.count)
    runs = {"10,000 keys, short": short, "10,000 keys": long, "10,000 keys, everything on": full}
    if BASELINE:
        earlier = Worker(broker, "baseline", DEFAULT.format(topic="long"), env=BASELINE)
        runs["10,000 keys, baseline"] = timed(earlier, long.count, topic="long")
    _beside(broker, "long", "10,000 keys", long, full, PEERS)
    runs_table(runs)
    print_table(
        ("Measure", "Value"),
        [
            ("Start of the process to the first record", f"{long.start_seconds:.1f} s"),
            ("State of a series in memory", f"{Monitor(MONITOR).state_bytes:,} bytes"),
            ("In the changelog, after 100 observations", _changelog_bytes(broker, "short")),
            ("In the changelog, after 1,000", _changelog_bytes(broker, "long")),
        ],
    )


def incidents(broker: LocalBroker, keys: int = 10_000, count: int = 10 * MILLION) -> None:
    """One backlog, read by two groups. The rest lets the stage take the last of the findings."""
    Monitor(MONITOR, findings=True).warm_up()
    fill(broker, "both", keys, count)
    runs = [timed(Worker(broker, "both", incidents=on), count, 4) for on in (False, True)]
    print_table(
        (f"At {keys:,} keys", "Records a second", "Share", "CPU µs a record", "Findings"),
        [
            (
                *(title, f"{run.rate:,.0f}", f"{run.rate / runs[0].rate:.0%}"),
                *(f"{1e6 * run.cpu_seconds / count:.2f}", f"{run.findings:,.0f}"),
            )
            for title, run in zip(("Without `[incidents]`", "With it"), runs, strict=True)
        ],
    )


def fields(broker: LocalBroker, keys: int = 500, width: int = 20, count: int = 500_000) -> None:
    """As many series and observations as `rate` has, in records of many fields."""
    rng, names = np.random.default_rng(0), (b'"f%d":%%.3f' % n for n in range(width))
    payload = b'{"fields":{%b}}' % b",".join(names)
    wide = (
        (n % keys % records.PARTITIONS, b"%d" % (n % keys), payload % (*rng.normal(20, 1, width),))
        for n in range(count)
    )
    asyncio.run(records.create(broker.address, "wide"))
    asyncio.run(records.send(broker.address, "wide", wide))
    monitor = '[[monitor]]\nname = "all"\ntopic = "wide"\nvalue = "fields.*"\n'
    rate = width * timed(Worker(broker, "wide", monitor), count).rate
    fill(broker, "plain", keys * width, count * width)
    plain = timed(Worker(broker, "plain"), count * width).rate
    print_table(
        ("Fields a record", "Observations a second", "As a multiple"),
        [("1", f"{plain:,.0f}", "1"), (f"{width}", f"{rate:,.0f}", f"{rate / plain:.2f}")],
    )


def fleet(broker: LocalBroker, keys: int = 400_000) -> None:
    large = _consume(broker, "large", keys, 10 * MILLION)
    full = _with_everything(broker, "large", large.count)
    _beside(broker, "large", f"{keys:,} keys", large, full, ["kafka_streams"])
    runs_table({f"{keys:,} keys": large, f"{keys:,} keys, everything on": full})
    rows = []
    for how in ("with its data folder", "from the changelog alone"):
        with Worker(broker, "large") as worker:
            worker.when(lambda: worker.output().count("Consuming") == records.PARTITIONS)
            seconds = worker.logged_at("Consuming") - worker.logged_at("Assigned")
            rows.append((f"Recovery of {keys:,} series, {how}", f"{seconds:.1f} s"))
            worker.stop()
        shutil.rmtree(worker.state)
    print_table(("Measure", "Value"), rows)


def _consume(broker: LocalBroker, topic: str, keys: int, count: int) -> Run:
    fill(broker, topic, keys, count)
    return timed(Worker(broker, topic), count)


def _with_everything(broker: LocalBroker, topic: str, count: int) -> Run:
    config = build(MonitorConfig, {"name": "m", "value": "temp", **tomllib.loads(EVERYTHING)})
    warm_up([Monitor(config, findings=True)], repartitions=True)
    worker = Worker(broker, topic, DEFAULT.format(topic=topic) + EVERYTHING, incidents=True)
    return timed(worker, count, repartitioned=True)


def _beside(
    broker: LocalBroker, topic: str, case: str, plain: Run, full: Run, peers: Iterable[str]
) -> None:
    rates = {PEERS[peer][0]: peer_rate(broker, peer, topic, PEERS[peer][1]) for peer in peers}
    rates = {"cpmstream, a default monitor": plain.rate, "With everything on": full.rate} | rates
    print_table(
        (f"Worker, at {case}", "Records a second", "The default as a multiple", "Everything on"),
        [
            (title, f"{rate:,.0f}", f"{plain.rate / rate:.2f}", f"{full.rate / rate:.2f}")
            if rate
            else (title, "skipped: no JDK", "", "")
            for title, rate in rates.items()
        ],
    )


def _changelog_bytes(broker: LocalBroker, topic: str) -> str:
    """The mean size of a series' latest record, in one partition."""

    async def read() -> dict[bytes, int]:
        tp, sizes = TopicPartition(f"{topic}-{topic}-series-changelog", 0), {}
        async with committed_reader(broker) as reader:
            reader.assign([tp])
            end = (await reader.end_offsets([tp]))[tp]
            while await reader.position(tp) < end:
                for record in (await reader.getmany(timeout_ms=100)).get(tp, []):
                    if record.key.startswith(series_prefix(MONITOR.name)):
                        sizes[record.key] = len(record.key) + len(record.value)
        return sizes

    return f"{statistics.mean(asyncio.run(read()).values()):,.0f} bytes"
