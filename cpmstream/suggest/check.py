"""Reads a sample as a config would, to find what is wrong with that config."""

from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from cpmstream.config import Config
from cpmstream.monitors.observations import NO_TIME, Observations
from cpmstream.suggest.guesses import timing
from cpmstream.suggest.sources.sample import Sample

_MOST_CHECKED = 300_000
"""Observations."""


@dataclass(frozen=True, slots=True)
class Mixed:
    """A monitor's series that have several values for one time."""

    count: int
    example: str
    gap: float
    """Between its distinct times, in seconds."""


@dataclass(frozen=True, slots=True)
class Faults:
    rejected: float
    """The share of the records."""
    mixed: dict[str, Mixed]
    """By monitor."""

    @property
    def size(self) -> float:
        return self.rejected + 0.1 * bool(self.mixed)


def faults_of(sample: Sample, config: Config) -> Faults:
    batches: dict[tuple[str, object], list[Observations]] = defaultdict(list)
    observations = used = rejected = 0
    with closing(sample.chunks(config)) as chunks:
        for chunk in chunks:
            rows = [share.observations.rows for share in chunk.shares]
            lost = [each.row for each in chunk.rejections]
            used += len(np.unique(np.concatenate([*rows, np.array(lost, np.int64)])))
            rejected += len(lost)
            for share in chunk.shares:
                batches[share.monitor, share.scope].append(share.observations)
                observations += len(share.observations)
            if observations > _MOST_CHECKED or used >= 2 * len(sample.documents):
                break
    single = {each.name for each in config.monitors if each.kind == "metric" and not each.every}
    mixed = {
        name: found
        for (name, _), own in batches.items()
        if name in single and (found := _mixed(Observations.joined(own)))
    }
    return Faults(rejected / used if used else 1.0, mixed)


def _mixed(observations: Observations) -> Mixed | None:
    """A few may be a coincidence, or a record that was sent again."""
    found = observations.select(np.isfinite(observations.values) & (observations.times != NO_TIME))
    known: dict[bytes, int] = {}
    series = np.array([known.setdefault(key, len(known)) for key in found.keys], np.int64)
    order = np.lexsort((found.values, found.times, series))
    series, times, values = series[order], found.times[order], found.values[order]
    clash = (np.diff(series) == 0) & (np.diff(times) == 0) & (np.diff(values) != 0)
    clashes = np.bincount(series[1:][clash], minlength=len(known))
    bad = np.flatnonzero((clashes >= 3) & (10 * clashes > np.bincount(series)))
    if not len(bad):
        return None
    gaps = timing.gaps_of(series, times / 1e6)
    example = list(known)[bad[0]].partition(b"\0")[0].decode(errors="replace")
    return Mixed(len(bad), example, timing.sampling_interval(gaps) if gaps else 1.0)
