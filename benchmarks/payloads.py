"""One worker on real Kafka, by format and window: `python -m benchmarks.payloads [CASE ...]`.

Every case has 10,000 sensors that report each 10 seconds, and is set beside keyed JSON in the
same run. All take about fifteen minutes. `--share 0.1` sends a tenth of the readings. Linux only.
"""

import argparse
import asyncio
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from benchmarks import producers, records
from benchmarks.producers import HOST_POINTS, PACE, PACKED, SENSORS, SITES, as_json
from benchmarks.records import Record
from benchmarks.tables import print_table
from benchmarks.worker.process import Worker
from cpmstream.sandbox.broker import LocalBroker

TURNS = 1000
"""Readings of each sensor."""


@dataclass(frozen=True)
class Case:
    title: str
    source: Callable[[], Iterator[Record]]
    settings: str
    packed: int = 1
    windowed: int = 0
    """With `every = "1m"`, the number of series."""


class Run(NamedTuple):
    rate: float
    cpu_seconds: float
    repartitioned_bytes: float
    """Both for one reading."""


_TEMP = 'value = "temp"\ntime = "ts"\n'
_EVERY = _TEMP + 'every = "1m"\n'
_FULL = 'value = "air.temp"\ntime = "at"\nlabels = {{ site = "source.site", line = "tags.line" }}\n'
_POINTS = 'format = "otlp"\nvalue = "value"\ntime = "timestamp"\n'
CASES = {
    "json": Case("JSON, keyed", as_json, 'value = "temp"'),
    "lines": Case(
        "Line protocol, by a tag, repartitioned",
        producers.as_lines,
        'format = "influx"\nkey = "tags.device"\nvalue = "fields.temp"\ntime = "timestamp"',
    ),
    "field": Case("JSON, by a field, repartitioned", as_json, _TEMP + 'key = "device"'),
    "mean": Case("JSON, keyed, the mean of each minute", as_json, _EVERY, windowed=SENSORS),
    "p95": Case("The same, p95", as_json, _EVERY + 'aggregate = "p95"', windowed=SENSORS),
    "site": Case(
        f"The mean of each of {SITES} sites, repartitioned",
        as_json,
        _EVERY + 'key = "site"\nlateness = "30m"',
        windowed=SITES,
    ),
    "avro": Case("Avro, keyed", producers.as_avro, _TEMP + 'format = "avro"'),
    "protobuf": Case(
        "Protobuf, keyed",
        producers.as_protobuf,
        _TEMP + 'format = "protobuf"\ndescriptor_set = "{folder}/a.desc"\nmessage = "Reading"',
    ),
    "otlp": Case(
        f"OTLP in Protobuf, {PACKED} points a record, repartitioned",
        producers.as_otlp,
        _POINTS + 'key = "attributes.device"',
        PACKED,
    ),
    "full-json": Case("Full JSON, with two labels", producers.as_full_json, _FULL),
    "full-avro": Case("Full Avro", producers.as_full_avro, _FULL + 'format = "avro"'),
    "full-protobuf": Case(
        "Full Protobuf", producers.as_full_protobuf, _FULL + 'format = "protobuf"'
    ),
    "full-otlp": Case(
        "OTLP of hosts, by three fields, repartitioned",
        producers.as_full_otlp,
        _POINTS + 'key = ["resource.host.name", "name", "attributes.hw.id"]',
        HOST_POINTS,
    ),
}


@cache
def _filled(broker: LocalBroker, source: Callable[[], Iterator[Record]], count: int) -> str:
    topic = source.__name__.removeprefix("as_")
    asyncio.run(records.create(broker.address, topic))
    asyncio.run(records.send(broker.address, topic, islice(source(), count)))
    return topic


def run(broker: LocalBroker, url: str, name: str, share: float) -> Run:
    """From when the first partition is taken to the end of the last checkpoint."""
    case = CASES[name]
    turns = round(TURNS * share)
    count = turns * SENSORS
    topic, sent = _filled(broker, case.source, count // case.packed), count // case.packed
    waiting = 30 if "lateness" in case.settings else 0
    tested = case.windowed * ((turns - 1) * PACE // 60 - waiting) if case.windowed else count
    config = f'[registry]\nurl = "{url}"\n[[monitor]]\nname = "m"\ntopic = "{topic}"\n'
    config += case.settings.format(folder=broker.folder.parent) + "\n"
    with Worker(broker, name, config) as worker:
        first = worker.when(lambda: "Consuming" in worker.output())
        cpu_before = worker.cpu_seconds()
        read = f'cpmstream_records_total{{topic="{topic}"}}'
        worker.when(lambda: worker.metric(read) >= sent, every=0.1)
        worker.when(lambda: worker.metric("cpmstream_observations_total") >= tested, every=0.1)
        worker.process.terminate()
        last = worker.when(lambda: "Leaving the group" in worker.output())
        cpu = worker.cpu_seconds() - cpu_before
        worker.wait()
    logs = broker.folder.rglob(f"{name}-{topic}-by-*-repartition-*/*.log")
    return Run(count / (last - first), cpu / count, sum(f.stat().st_size for f in logs) / count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--share", type=float, default=1.0)
    arguments = parser.parse_args()
    names = dict.fromkeys(["json", *(arguments.cases or CASES)])
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalBroker(Path(folder, "kafka")) as broker,
        producers.registry() as url,
    ):
        Path(folder, "a.desc").write_bytes(producers.descriptor_set())
        runs = {name: run(broker, url, name, arguments.share) for name in names}
    print_table(
        ("Input", "Readings a second", "Share", "CPU µs a reading", "Bytes repartitioned"),
        [
            (
                *(CASES[name].title, f"{rate:,.0f}", f"{rate / runs['json'].rate:.2f}"),
                *(f"{1e6 * cpu:.2f}", f"{size:.0f}" if size else ""),
            )
            for name, (rate, cpu, size) in runs.items()
        ],
    )


if __name__ == "__main__":
    main()
