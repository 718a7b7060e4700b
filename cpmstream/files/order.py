"""Files whose rows are not in the order of time: newest first, or one series after another."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from operator import eq

import numpy as np
from numpy.typing import NDArray

from cpmstream.files.chunk import Chunk, Note, Share, file_source
from cpmstream.monitors.observations import Observations

STEPS_SEEN = 5000
"""How many steps from one time of a series to its next tell the order of a file."""

_MOST_SEEN = 1_000_000  # Observations, for a file whose keys seldom come again
_CHUNK = 50_000
_ROW = np.dtype(
    [
        ("time", "i8"),
        ("line", "i8"),
        ("value", "f8"),
        ("key", "i4"),
        ("monitor", "i4"),
        ("labels", "i4"),
        ("index", "u4"),
    ]
)


def share_backwards(batches: Iterable[Observations]) -> float:
    """The share of a file's first steps that go back in time."""
    latest: dict[bytes, int] = {}
    steps = backwards = seen = 0
    for batch in batches:
        for key, time in zip(batch.keys, batch.times.tolist(), strict=True):
            before, latest[key] = latest.get(key, time), time
            steps += time != before
            backwards += time < before
            seen += 1
            if steps == STEPS_SEEN or seen == _MOST_SEEN:
                return backwards / max(steps, 1)
    return backwards / max(steps, 1)


def is_by_series(batches: Iterable[Observations]) -> bool:
    """Whether most of a file's first rows follow a row of their own series."""
    same = seen = 0
    for batch in batches:
        same += sum(map(eq, batch.keys, batch.keys[1:]))
        if (seen := seen + len(batch)) >= STEPS_SEEN:
            break
    return 2 * same > seen


class Sorter:
    """Holds a file's observations for some monitors, and gives them back in order of time.

    It is a full sort. A merge of partitions would keep the file's own order, which is the fault.
    """

    def __init__(self, monitors: list[str], newest_first: bool) -> None:
        self._monitors, self._newest_first = monitors, newest_first
        self._scopes: dict[str, object] = {}
        self._keys: dict[bytes, int] = {}
        self._held = [np.empty(0, _ROW)]
        self._labels: dict[bytes, int] = {b"": 0}
        self._further: dict[tuple[str, str], list[NDArray[np.float64]]] = defaultdict(list)
        """The optional numbers, by their monitor and their name."""
        self._counts: Counter[str] = Counter()

    def hold(self, shares: list[Share], lines: Sequence[int]) -> list[Share]:
        """The shares of the other monitors. `lines` has the line of each row."""
        line_of = np.fromiter(lines, np.int64)
        for share in shares:
            if share.monitor in self._monitors:
                found, numbers = share.observations, self._keys
                rows = np.zeros(len(found), _ROW)
                rows["time"], rows["value"] = found.times, found.values
                rows["key"] = [numbers.setdefault(key, len(numbers)) for key in found.keys]
                rows["line"] = line_of[found.rows]
                rows["monitor"] = self._monitors.index(share.monitor)
                rows["index"] = self._counts[share.monitor] + np.arange(len(found))
                self._counts[share.monitor] += len(found)
                if found.labels:
                    known = self._labels
                    rows["labels"] = [known.setdefault(each, len(known)) for each in found.labels]
                for column, further in found.optional_numbers().items():
                    self._further[share.monitor, column].append(further)
                self._held.append(rows)
                self._scopes[share.monitor] = share.scope
        return [share for share in shares if share.monitor not in self._monitors]

    def chunks(self, name: str, note: Note) -> Iterator[Chunk]:
        """Rows of one time keep their order, counted from the file's older end."""
        rows, self._held = np.concatenate(self._held), []
        if self._newest_first:
            rows = rows[::-1]
        lines = -rows["line"] if self._newest_first else rows["line"]
        order = np.lexsort((rows["monitor"], lines, rows["time"]))
        if _mostly_repeats(rows[order[:_CHUNK]]):
            note(
                f"{name}: many rows share a key and a time. If they are of different series, "
                "give more columns with --key."
            )
        keys, labels = np.array(list(self._keys), object), np.array(list(self._labels), object)
        further = {whose: np.concatenate(held) for whose, held in self._further.items()}
        for start in range(0, len(order), _CHUNK):
            piece = rows[order[start : start + _CHUNK]]
            shares = []
            for monitor, scope in self._scopes.items():
                own = np.flatnonzero(piece["monitor"] == self._monitors.index(monitor))
                values, times = piece["value"][own], piece["time"][own]
                found = Observations(keys[piece["key"][own]].tolist(), values, times, own)
                if len(labels) > 1:
                    found = replace(found, labels=labels[piece["labels"][own]].tolist())
                for (owner, column), numbers in further.items():
                    if owner == monitor:
                        found = replace(found, **{column: numbers[piece["index"][own]]})
                shares.append(Share(monitor, scope, found))
            source = file_source(name, piece["line"].tolist())
            yield Chunk(shares, [], source, name, (start + len(piece)) / len(order))


def _mostly_repeats(rows: NDArray[np.void]) -> bool:
    return 4 * len(np.unique(rows[["time", "key", "monitor"]])) < 3 * len(rows)
