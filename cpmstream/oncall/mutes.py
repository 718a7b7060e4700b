"""All the mutes of a group, and which of them hold when."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpmstream.config.mute import MuteConfig
from cpmstream.config.where import LabelFilter
from cpmstream.errors import UserError
from cpmstream.oncall.schedules import Schedule, schedule_of, windows_between
from cpmstream.oncall.times import DAY, EARLIEST, LATEST

BLOCK = 8 * DAY
"""Windows are worked out for so long a span at a time."""
WINDOW = np.dtype([("start", "i8"), ("end", "i8"), ("mute", "i8")])

Labels = Mapping[str, str]


class Mute(NamedTuple):
    name: str
    schedule: Schedule
    where: LabelFilter
    monitors: Sequence[str] | None = None

    @classmethod
    def of(cls, config: MuteConfig) -> "Mute":
        try:
            schedule = schedule_of(config)
        except UserError as error:
            raise UserError(f"mute {config.name!r}: {error}") from None
        # Every partition asks for the same blocks, and again after each action.
        cached = lru_cache(maxsize=8)(lambda start, end: list(schedule(start, end)))
        return cls(config.name, cached, LabelFilter(config.where), config.monitors)

    def covers(self, monitor: str, labels: Labels) -> bool:
        return (self.monitors is None or monitor in self.monitors) and self.where.matches(labels)


class Mutes:
    """It never changes. An action makes another."""

    def __init__(self, mutes: Iterable[Mute] = ()) -> None:
        self.all = list(mutes)
        self._named: dict[str, set[str] | None] = {}
        for name, texts in (pair for mute in self.all for pair in mute.where.texts.items()):
            known = self._named.setdefault(name, set())
            if known is None or texts is None:
                self._named[name] = None
            else:
                known.update(texts)
        self._block = lru_cache(maxsize=64)(self._windows_of)

    @classmethod
    def of(cls, configs: Iterable[MuteConfig]) -> "Mutes":
        return cls(map(Mute.of, configs))

    def __bool__(self) -> bool:
        return bool(self.all)

    def telling(self, labels: Labels) -> tuple[str | None, ...]:
        """What of these labels matters. Series for which it is the same have the same mutes."""
        given = ((labels.get(name), texts) for name, texts in self._named.items())
        return tuple(text if texts is None or text in texts else None for text, texts in given)

    def windows(self, start: int, end: int) -> NDArray[np.void]:
        """Those that overlap the span, as `WINDOW`. One may be given in pieces, or twice."""
        first, last = max(start, EARLIEST) // BLOCK, min(end - 1, LATEST) // BLOCK
        blocks = [self._block(number) for number in range(first, last + 1)]
        found = blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0, WINDOW), *blocks])
        return found[(found["start"] < end) & (found["end"] > start)]

    def covering(
        self, monitor: str, labels: Labels, start: int, end: int
    ) -> Iterator[tuple[int, int, Mute]]:
        """The windows of one series in a span."""
        for opens, closes, number in sorted(set(self.windows(start, end).tolist())):
            if self.all[number].covers(monitor, labels):
                yield opens, closes, self.all[number]

    def holding(self, monitor: str, labels: Labels, time: int) -> tuple[int, str] | None:
        """The end and the name of the series' longest window at that time. Another may follow."""
        found = self.covering(monitor, labels, time, time + 1) if self.all else ()
        return max(((end, mute.name) for _, end, mute in found), default=None)

    def _windows_of(self, block: int) -> NDArray[np.void]:
        rows = [
            (start, end, number)
            for number, mute in enumerate(self.all)
            for start, end in windows_between(mute.schedule, block * BLOCK, (block + 1) * BLOCK)
        ]
        return np.array(rows, WINDOW)


NO_MUTES = Mutes()
