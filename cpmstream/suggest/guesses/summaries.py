"""Fields that sum up one set of measurements, so that watching them all counts it several times."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.suggest.frames import Column
from cpmstream.suggest.guesses import words


@dataclass(frozen=True, slots=True)
class Summary:
    low: Column
    high: Column
    mean: Column | None
    total: Column | None
    count: Column | None

    @property
    def columns(self) -> list[Column]:
        """A count with no sum is a measurement of its own, such as a timer's calls."""
        count = self.count if self.total else None
        return [each for each in (self.low, self.high, self.mean, self.total, count) if each]

    def counts_events(self, rows: Array) -> bool:
        """Whether each measurement is 1 or 0, so that their sum is what matters."""
        ends = np.concatenate([self.low.values[rows], self.high.values[rows]])
        return bool(np.isin(ends[np.isfinite(ends)], (0, 1)).all())

    def holds(self) -> bool:
        """Whether the values bear the names out."""
        if self.mean:
            mean = self.mean.values
        elif self.total and self.count:
            mean = self.total.values / self.count.values
        else:
            return False
        low, high = self.low.values, self.high.values
        given, slack = np.isfinite(low + mean + high), 0.01 * (abs(low) + abs(high)) + 0.01
        within = (low - slack <= mean) & (mean <= high + slack)
        return bool(given.any() and within[given].mean() > 0.95)


def summaries_of(measures: list[Column]) -> list[Summary]:
    """Such as `value.min`, `value.max`, `value.sum` and `value.count`."""
    stems: dict[tuple[str, ...], dict[str, Column]] = defaultdict(dict)
    for column in measures:
        said = words.words(column.parts[-1]).split() if column.parts else []
        for at in (-1, 0) if said else ():
            if statistic := words.STATISTICS.get(said[at]):
                del said[at]
                stems[*column.parts[:-1], " ".join(said)][statistic] = column
                break
    found = [
        Summary(own["min"], own["max"], own.get("mean"), own.get("sum"), own.get("count"))
        for own in stems.values()
        if "min" in own and "max" in own
    ]
    return [each for each in found if each.holds()]
