"""Proposes `peers` where a sample's series move together, and finds the label that groups them."""

from collections import defaultdict
from contextlib import closing
from typing import NamedTuple

import numpy as np

from cpmstream.config import Config, MonitorConfig
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.expect.constants import FEWEST_ALIKE, SAMPLE_SIZE
from cpmstream.monitors.identity import Identity
from cpmstream.monitors.observations import NO_TIME, Observations
from cpmstream.suggest.sources.sample import Sample

_MOST_READ = 300_000
"""Observations."""
_FEWEST_BINS, _MOST_BINS = 100, 2000
"""With fewer, slow series move together by chance."""
_SPAN = 4
"""Bins over which a move is measured: enough to rise above noise, too few for a shared trend."""
_TOGETHER = 0.5
"""The share of a typical series' moves that its peers must explain."""
_BETTER = 0.1
"""How much more a finer grouping must explain."""
_MOST_GROUPS = 200


class Together(NamedTuple):
    labels: list[str]
    """Empty for all of a monitor's series."""
    share: float


class _Series(NamedTuple):
    field: str | None
    labels: dict[str, str]
    moves: Array


def moving_together(sample: Sample, config: Config) -> dict[str, Together]:
    """By monitor."""
    fit = {each.name: each for each in config.monitors if _may_have_peers(each)}
    batches: dict[str, list[Observations]] = defaultdict(list)
    read = 0
    with closing(sample.chunks(config)) as chunks:
        for chunk in chunks if fit else ():
            for share in chunk.shares:
                read += len(share.observations)
                batches[share.monitor] += [share.observations] * (share.monitor in fit)
            if read > _MOST_READ:
                break
    found = {
        name: _best(fit[name], Observations.joined(own)) for name, own in batches.items() if own
    }
    return {name: best for name, best in found.items() if best}


def _may_have_peers(config: MonitorConfig) -> bool:
    """Files with no key are read one after another, and so are never side by side."""
    plain = config.transform in ("none", "rate") and config.aggregate_name in (None, "mean")
    return config.kind == "metric" and plain and bool(config.key_paths or config.topic)


def _best(config: MonitorConfig, found: Observations) -> Together | None:
    series = _moves(config, found.select(np.isfinite(found.values) & (found.times != NO_TIME)))
    best = Together([], _explained(series, None))
    for name in Identity(config).label_names if series else ():
        if (share := _explained(series, name)) > best.share + _BETTER:
            best = Together([name], share)
    return best if best.share >= _TOGETHER else None


def _moves(config: MonitorConfig, found: Observations) -> list[_Series]:
    """Each series' moves on one grid of times, with NaN where it has none."""
    numbers: dict[bytes, int] = {}
    codes = np.array([numbers.setdefault(key, len(numbers)) for key in found.keys], np.int64)
    order = np.lexsort((found.times, codes))
    gaps = np.diff(found.times[order])[np.diff(codes[order]) == 0]
    if len(numbers) < FEWEST_ALIKE or not len(gaps := gaps[gaps > 0]):
        return []
    width = np.median(gaps)
    bins = (
        np.rint((found.times - np.median(found.times)) / width).astype(np.int64) + _MOST_BINS // 2
    )
    # Rows that come series after series give no reading the mode of its peers.
    if np.mean(bins < np.maximum.accumulate(np.minimum(bins, np.quantile(bins, 0.99))) - 2) > 0.25:
        return []
    identity, series = Identity(config), []
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        inside = rows[(bins[rows] >= 0) & (bins[rows] < _MOST_BINS)]
        if len(inside) < _FEWEST_BINS:
            continue
        values, line = found.values[inside], np.full(_MOST_BINS, np.nan)
        if config.transform == "rate":
            values = np.append(np.nan, np.diff(values) / np.diff(found.times[inside]))
        line[bins[inside]] = np.where(np.isfinite(values), values, np.nan)
        moves = line[_SPAN:] - line[:-_SPAN]
        if np.isfinite(moves).any() and (size := np.nanquantile(np.abs(moves), 0.95)) > 0:
            key, packed = found.keys[rows[-1]], found.labels[rows[-1]] if found.labels else b""
            labels = identity.labels(key, packed)
            series.append(_Series(identity.split(key)[1], labels, np.clip(moves / size, -1, 1)))
    return series


def _explained(series: list[_Series], label: str | None) -> float:
    """For the median series, the squared correlation of its moves with the mean of its peers'."""
    groups: dict[object, list[Array]] = defaultdict(list)
    for each in series:
        groups[each.field, label and each.labels.get(label)].append(each.moves)
    shares: list[float] = []
    weights: list[float] = []
    for members in list(groups.values())[:_MOST_GROUPS]:
        moves = np.array(members[:SAMPLE_SIZE])
        known, filled = np.isfinite(moves), np.nan_to_num(moves)
        mode = known.sum(axis=0) - known
        others = (filled.sum(axis=0) - filled) / np.maximum(mode, 1)
        own, others = filled * (mode > 0), others * known
        sizes = np.sqrt((own**2).sum(axis=1) * (others**2).sum(axis=1))
        together = np.maximum((own * others).sum(axis=1), 0) / np.maximum(sizes, 1e-9)
        shares += (together**2 * (len(members) >= FEWEST_ALIKE)).tolist()
        weights += [len(members) / len(moves)] * len(moves)
    order = np.argsort(shares)
    totals = np.cumsum(np.array(weights)[order])
    return shares[order[np.searchsorted(totals, totals[-1] / 2)]] if shares else 0.0
