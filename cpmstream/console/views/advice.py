"""The setting that would quieten a series or a monitor, tried on its events and on its pages.

A setting applies to a whole monitor, so it must spare the pages of all that monitor's series.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpmstream.config import MonitorConfig
from cpmstream.console.history.archive import Places, Rows
from cpmstream.console.history.events import CHANGE, shares, silence_lengths
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.views.paged import SAME_TIME, Paged, Stakes
from cpmstream.console.views.period import DAY, duration_text
from cpmstream.errors import UserError

_HOUR = DAY // 24
_FEWEST_HOURS = 5  # in which something began. What happens in fewer is a fault, and no habit
_AIM, _WORTHWHILE = 0.75, 0.5  # of the events that did not page: a setting removes so many
_MARGIN = 2  # what paged is this many times the setting, since a size is only an estimate
_LARGEST_SHARE = 50  # percent of the level. A larger change is not a small one
_SAMPLE = 20_000  # changes, in which a daily habit is looked for


class Advice(NamedTuple):
    setting: str | None
    """As a line of the config."""
    reason: str


class _Candidate(NamedTuple):
    name: str
    value: str | float
    removed: int


class Adviser:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet

    def advice(self, monitor: str, places: Places) -> Advice:
        """For these events of the monitor."""
        if (config := self._fleet.monitors.get(monitor)) is None:
            return Advice(None, "The config no longer has this monitor.")
        rows = self._fleet.events.archive.rows
        if not _recurs(rows, places):
            return Advice(None, "Too rare to be noise.")
        if not _recurs(rows, noise := places[~self._paged.events[places]]):
            return Advice(None, "Apart from its pages, too rare to be noise.")
        stakes = self._paged.stakes[monitor]
        for name, value, removed in _candidates(config, rows[noise], stakes):
            if removed >= _WORTHWHILE * len(noise) and _is_valid(config, name, value):
                setting = f'{name} = "{value}"' if isinstance(value, str) else f"{name} = {value:g}"
                return Advice(setting, _effect(name, removed, len(places), stakes))
        spared = " and hide no page" if stakes.paged else ""
        return Advice(None, f"No setting would remove half of these{spared}.")

    @cached_property
    def _paged(self) -> Paged:
        return Paged(self._fleet)


def _recurs(rows: Rows, places: Places) -> bool:
    hours = rows["time"][places[~rows["returns"][places]]] // _HOUR
    return len(np.unique(hours)) >= _FEWEST_HOURS


def _candidates(config: MonitorConfig, noise: Rows, stakes: Stakes) -> Iterator[_Candidate]:
    """Those that hide no page. One that leaves the monitor as sensitive comes first."""
    changes = noise[noise["type"] == CHANGE]
    if len(changes) and not (config.season or stakes.daily):
        yield _Candidate("season", "1d", _daily_count(changes))
    if len(lengths := silence_lengths(noise)):
        limit = _silence_limit(lengths, stakes.silence / _MARGIN)
        if limit > (config.duration("silence") or math.inf):
            removed = 2 * int(np.sum(lengths < limit))  # each with its end
            yield _Candidate("silence", duration_text(1000 * limit), removed)
    if len(changes):
        sizes, levels = changes["size"].astype(float), changes["level"].astype(float)
        size_now, share_now = config.least_change() or (0.0, 0.0)
        if size_now or np.median(levels) == 0:  # else a share, which suits series of any scale
            if (bar := _bar(sizes, stakes.size / _MARGIN)) > size_now:
                yield _Candidate("min_change", bar, int(np.sum(sizes < bar)))
        else:
            percents = shares(sizes, levels)
            bar = _bar(percents, min(stakes.share / _MARGIN, _LARGEST_SHARE))
            if bar > 100 * share_now:
                yield _Candidate("min_change", f"{bar:g}%", int(np.sum(percents < bar)))


def _bar(sizes: NDArray[np.float64], highest: float) -> float:
    """A number of two digits just over most of these, or else just under `highest`."""
    wanted = float(np.quantile(sizes, _AIM, method="higher"))
    if not 0 < (least := min(wanted, highest)) < math.inf:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(least)) - 1)
    return float(f"{step * min(np.floor(wanted / step + 1e-3) + 1, np.floor(highest / step)):.2g}")


def _silence_limit(lengths: NDArray[np.float64], longest: float) -> int:
    """Round seconds, just over most of the silences that ended, and not over `longest`."""
    if not len(ended := lengths[np.isfinite(lengths)]):
        return 0
    wanted = float(np.quantile(ended, _AIM, method="higher"))
    unit = next((size for size in (86_400, 3600, 60) if min(wanted, longest) >= 3 * size), 1)
    return unit * int(min(wanted / unit + 1, longest / unit))


def _daily_count(changes: Rows) -> int:
    """How many more changes come a day after one of the same series than do at other lags."""
    every = len(changes) // _SAMPLE + 1
    sample = changes[changes["series"] % every == changes["series"][0] % every]  # whole series
    _, series = np.unique(sample["series"], return_inverse=True)
    times = np.sort(sample["time"] + series * 1e15)

    def repeated(lag: float) -> float:
        early, late = (np.searchsorted(times, times - lag + side * SAME_TIME) for side in (-1, 1))
        return float(np.mean(late > early))

    by_chance = min(repeated(hours * _HOUR) for hours in (17, 19, 29))
    return round((repeated(DAY) - by_chance) * len(changes))


def _is_valid(config: MonitorConfig, name: str, value: str | float) -> bool:
    try:
        msgspec.structs.replace(config, **{name: value})
    except UserError:
        return False
    return True


def _effect(name: str, removed: int, count: int, stakes: Stakes) -> str:
    what = {"season": "repeat the day before", "silence": "were of shorter silences"}
    some = "All" if removed == count else f"{removed:,} of"
    effect = f"{some} these {count:,} events {what.get(name, 'were smaller')}."
    return f"{effect} It would have hidden no page." if stakes.paged else effect
