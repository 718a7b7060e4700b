"""A million series of 1,000 observations each, which are put straight into the changelog."""

import asyncio
import subprocess
import sys
from itertools import cycle, islice
from pathlib import Path

import msgpack

from benchmarks import records
from benchmarks.worker.process import BASELINE, DEFAULT, ENV, MONITOR, Worker
from benchmarks.worker.runs import MILLION, fill, runs_table, timed
from cpmstream.sandbox.broker import LocalBroker
from cpmstream.streaming.partition.storage.changelog import series_prefix

_SAMPLE = """
import sys, msgpack, numpy as np
from cpmstream.config import MonitorConfig
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.observations import Observations

series = SeriesSet(Monitor(MonitorConfig(name="temperature", value="temp")))
rows = np.arange(200_000)
values, times = np.random.default_rng(2).normal(20, 1, len(rows)).round(3), rows // 200 * 10**7
series.apply(Observations([b"%d" % (row % 200) for row in rows], values, times, rows))
sys.stdout.buffer.write(msgpack.packb([state for _, state in series.changes()]))
"""


def aged(broker: LocalBroker) -> None:
    """Past the memory limit. CPMSTREAM_BASELINE may name a checkout to compare with."""
    settings, runs = 'memory_limit = "640MB"\n' + DEFAULT, {}
    releases = [("now", ENV, 4 * MILLION)]
    if BASELINE:  # which has the same cost for every record, so fewer will do
        releases.append(("baseline", BASELINE, MILLION // 2))
    for topic, env, count in releases:
        age(broker, topic, env)
        fill(broker, topic, MILLION, count)
        worker = Worker(broker, topic, settings.format(topic=topic), env=env)
        runs[f"A million aged series in 640 MB: {topic}"] = timed(worker, count)
    runs_table(runs)


class LogGrowth:
    """The bytes that were ever in the logs of some partitions, whatever compaction has left."""

    def __init__(self, broker: LocalBroker, pattern: str) -> None:
        self._folder, self._pattern = broker.folder / "data", f"{pattern}/*.log"
        self._sizes: dict[Path, int] = {}

    def look(self) -> int:
        for file in self._folder.glob(self._pattern):
            try:
                self._sizes[file] = max(self._sizes.get(file, 0), file.stat().st_size)
            except FileNotFoundError:
                continue
        return sum(self._sizes.values())


def age(broker: LocalBroker, topic: str, env: dict[str, str], keys: int = MILLION) -> None:
    """With series as the release in `env` stores them."""
    sample = subprocess.check_output([sys.executable, "-c", _SAMPLE], env=env, cwd=broker.folder)
    states, prefix = cycle(msgpack.unpackb(sample)), series_prefix(MONITOR.name)
    changelog = f"{topic}-{topic}-series-changelog"
    stored = ((n, prefix + key, next(states)) for n, key, _ in records.stable(keys))
    asyncio.run(records.create(broker.address, changelog, {"cleanup.policy": "compact"}))
    asyncio.run(records.send(broker.address, changelog, islice(stored, keys)))
