"""What `peers` costs a worker: `python -m benchmarks.worker groups`."""

import asyncio
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from benchmarks import records
from benchmarks.tables import print_table
from benchmarks.worker.process import MONITOR, Worker
from benchmarks.worker.runs import MILLION
from cpmstream.config import MonitorConfig
from cpmstream.monitors import Monitor, peer_set
from cpmstream.monitors.sets.sample_reader import SampleReader
from cpmstream.monitors.sets.samples import Samples
from cpmstream.sandbox.broker import LocalBroker

_SERIES, _TURNS = 100_000, 40
_VALUE = b'{"device":"%b","site":"plant-%d","status":"ok","temp":%.3f,"humidity":41.5,"ts":%d}'
_MONITOR = """[[monitor]]
name = "temperature"
topic = "{topic}"
key = "device"
labels = {{ site = "site" }}
value = "temp"
time = "ts"
"""


def groups(broker: LocalBroker) -> None:
    """Both runs of a fleet repartition by `key`, and read the same backlog."""
    config = MonitorConfig(name="m", value="temp", peers=True)
    Monitor(config).warm_up()
    peer_set.warm_up(Monitor(config))
    fleets = ("10,000 groups of ten", 10), ("One group of 100,000", _SERIES)
    print_table(
        ("Fleet", "CPU µs a record", "With `peers`", "Share of the rate"),
        ((title, *_compare(broker, size)) for title, size in fleets),
    )
    more = Monitor(config).state_bytes - Monitor(MONITOR).state_bytes
    samples = Samples(SampleReader(Monitor(config)), b"", 0)
    print(
        f"\nA series holds {more} bytes more. Each partition holds {samples.group_bytes} for a "
        f"group, and {samples.entry_bytes} for each member of its sample."
    )


def _compare(broker: LocalBroker, size: int) -> tuple[str, ...]:
    topic = f"groups-of-{size}"
    asyncio.run(records.create(broker.address, topic))
    asyncio.run(records.send(broker.address, topic, islice(_fleet(size), _SERIES * _TURNS)))
    alone, together = (_run(broker, topic, on) for on in (False, True))
    return f"{alone:.2f}", f"{together:.2f}", f"{alone / together:.0%}"


def _fleet(size: int) -> Iterator[records.Record]:
    rng, names = np.random.default_rng(0), [b"sensor-%07d" % n for n in range(_SERIES)]
    for turn in count():
        values = rng.normal(20 + 5 * np.sin(turn / 10), 1, _SERIES).tolist()
        for number, (name, value) in enumerate(zip(names, values, strict=True)):
            record = _VALUE % (name, number // size, value, 1_700_000_000 + 60 * turn)
            yield number % records.PARTITIONS, name, record


def _run(broker: LocalBroker, topic: str, peers: bool) -> float:
    """The CPU time of a record, with the last checkpoint."""
    group, total = f"{topic}-{'together' if peers else 'alone'}", _SERIES * _TURNS
    monitor = _MONITOR.format(topic=topic) + 'peers = ["site"]\n' * peers
    with Worker(broker, group, f'memory_limit = "2GB"\n{monitor}') as worker:
        worker.when(lambda: "Consuming" in worker.output())
        before = worker.cpu_seconds()
        worker.when(lambda: worker.metric("cpmstream_observations_total") >= total, every=0.5)
        worker.process.terminate()
        worker.when(lambda: "Leaving the group" in worker.output())
        seconds = worker.cpu_seconds() - before
        worker.wait()
    return MILLION * seconds / total
