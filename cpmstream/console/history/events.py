"""The events of a group."""

from collections.abc import Iterable
from itertools import islice

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpmstream.config import Config
from cpmstream.console.history import words
from cpmstream.console.history.archive import Archive, Entry, Places, Rows
from cpmstream.report.published import PublishedEvent, change_size, group_name, ms

MOST_EVENTS = 1_250_000
CHANGE, SILENCE, RESUMED, OTHER = range(4)

_TYPES = {"change": CHANGE, "silence": SILENCE, "resumed": RESUMED}
_FIGURES = [
    ("time", "f8"),
    ("id", "i8"),  # This and the next three are hashes.
    ("series", "i8"),
    ("group", "i8"),
    ("monitor", "i8"),
    ("type", "u1"),
    ("returns", "?"),  # whether it ends what an earlier one began
    ("size", "f4"),  # of a change, or the seconds that a silence had lasted when it was reported
    ("level", "f4"),  # before a change
]
_LARGEST = 1e38
_DECODER = msgspec.json.Decoder(PublishedEvent)


class Events:
    def __init__(self, config: Config, most: int = MOST_EVENTS) -> None:
        self.archive = Archive(_FIGURES, most)
        self._by = config.incidents.group_labels if config.incidents else ()
        self._keyed = {monitor.name: len(monitor.key_paths) for monitor in config.monitors}

    def entry(self, record: bytes, published: float) -> Entry:
        event = _DECODER.decode(record)
        time = ms(event.detected_at) if event.detected_at else published
        names = event.id, event.series, self.group(event), event.monitor
        returns = event.type in ("resumed", "cleared") or event.undoes is not None
        figures = time, *map(hash, names), _TYPES.get(event.type, OTHER), returns, *_size(event)
        line = words.line([event.monitor, event.key, event.field], [event.labels])
        return Entry(record, figures, line, published)

    def group(self, event: PublishedEvent) -> str:
        """As incidents name it: by the labels of `group_by`, or else by the parts of the key."""
        values = [text for name in self._by if (text := event.labels.get(name))]
        if not values and (parts := self._keyed.get(event.monitor, 1)) > 1:
            values = list(islice(event.labels.values(), parts))
        return group_name(values or [event.key])

    def read(self, place: int) -> PublishedEvent:
        return _DECODER.decode(self.archive.record(place))

    def read_all(self, places: Iterable[int]) -> list[PublishedEvent]:
        """An event that a reset has published again counts once."""
        return list({event.id: event for event in map(self.read, places)}.values())

    def where(self, column: str, name: object) -> Places:
        """The events of a series, group or monitor, or with an id. The oldest is first."""
        rows = self.archive.rows
        places = np.flatnonzero(rows[column] == hash(name))
        return places[np.argsort(rows["time"][places], kind="stable")]

    def newest(self, places: Places, count: int) -> Places:
        """The newest is first."""
        times = self.archive.rows["time"][places]
        if len(places) > count:
            late = times >= np.partition(times, -count)[-count]
            places, times = places[late], times[late]
        return places[np.lexsort((places, times))[::-1][:count]]


def shares(sizes: NDArray[np.float64], levels: NDArray[np.float64]) -> NDArray[np.float64]:
    """Sizes in percent of the levels. From a level of zero, any is infinite."""
    return np.divide(100 * sizes, levels, out=np.full(sizes.shape, np.inf), where=levels > 0)


def silence_lengths(rows: Rows) -> NDArray[np.float64]:
    """The seconds of each silence among these events. One that has not ended is infinite."""
    rows = rows[(rows["type"] == SILENCE) | (rows["type"] == RESUMED)]
    rows = rows[np.lexsort((rows["type"], rows["time"], rows["series"]))]
    first, then = rows[:-1], rows[1:]
    ended = (then["type"] == RESUMED) & (first["series"] == then["series"])
    lengths = np.where(ended, (then["time"] - first["time"]) / 1000 + first["size"], np.inf)
    found: NDArray[np.float64] = np.append(lengths, np.inf)[: len(rows)][rows["type"] == SILENCE]
    return found


def _size(event: PublishedEvent) -> tuple[float, float]:
    if found := change_size(event):
        return min(found[0], _LARGEST), min(found[1], _LARGEST)
    if event.changed_at and event.detected_at:
        return (event.detected_at - event.changed_at).total_seconds(), 0
    return 0, 0
