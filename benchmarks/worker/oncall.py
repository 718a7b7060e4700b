"""What a limit and 100 mutes cost a worker: `python -m benchmarks.worker oncall`."""

import time
import tomllib

import numpy as np

from benchmarks import records
from benchmarks.tables import print_table
from benchmarks.worker.process import DEFAULT, Worker
from benchmarks.worker.runs import MILLION, fill, runs_table, timed
from cpmstream.config import Config, build
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.oncall.mutes import Mutes
from cpmstream.sandbox.broker import LocalBroker

_PLAIN = DEFAULT.format(topic="oncall")
# One reading in 44 is beyond the limit. Every mute holds all the time, and covers one sensor.
_BOTH = (
    _PLAIN
    + 'limit = { above = 22, for = "30m" }\n'
    + "".join(
        f'[[mute]]\nname = "m{n}"\ncron = "{n % 60} {n % 24} * * *"\nfor = "25h"\n'
        f'where = {{ key = "sensor-{n:07d}" }}\n'
        for n in range(100)
    )
)
_CONFIGS = {"Neither": _PLAIN, "A limit and 100 mutes": _BOTH}


def oncall(broker: LocalBroker, keys: int = 10_000, count: int = 2 * MILLION) -> None:
    """Whole workers differ by more than this from run to run, so their series are timed too."""
    _series_alone(keys)
    fill(broker, "oncall", keys, count)
    runs_table(
        {
            title: timed(Worker(broker, f"oncall-{number}", rest), count, topic="oncall")
            for number, (title, rest) in enumerate(_CONFIGS.items())
        }
    )


def _series_alone(keys: int, batches: int = 300) -> None:
    """Those of one partition. The configs take each batch in turn, so both meet the same load."""
    sets = []
    for config in (build(Config, tomllib.loads(text)) for text in _CONFIGS.values()):
        sets.append(SeriesSet(monitor := Monitor(config.monitors[0])))
        sets[-1].follow(Mutes.of(config.mutes))
        monitor.warm_up()
    names = [b"sensor-%07d" % n for n in range(0, keys, records.PARTITIONS)] * 3
    rows, rng, now = np.arange(len(names)), np.random.default_rng(0), int(time.time())
    seconds = np.empty((batches, len(sets)))
    for turn in range(batches):
        times = (now + turn) * MICROSECONDS + rows * 100
        batch = Observations(names, rng.normal(20, 1, len(names)), times, rows)
        for number in np.roll(range(len(sets)), turn):
            began = time.thread_time()
            sets[number].apply(batch)
            seconds[turn, number] = time.thread_time() - began
    print_table(
        ("In the series alone", "Median CPU µs a record", "Stored bytes a series"),
        [
            (title, f"{1e6 * np.median(own) / len(names):.3f}", each.monitor.state_bytes)
            for title, own, each in zip(_CONFIGS, seconds.T, sets, strict=True)
        ],
    )
