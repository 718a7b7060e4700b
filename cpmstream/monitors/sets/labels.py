"""The labels of one monitor's series, and the unit that each is written with."""

import dataclasses
import logging
import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import compress
from operator import ne

import msgspec
import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.event import Event
from cpmstream.monitors.identity import UNIT, Identity, packed_labels, unpacked_labels
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.read import units

log = logging.getLogger(__name__)

_MOST_WARNINGS = 10


class SeriesLabels:
    """A label has the newest text that was sent for it, and the unit is the series' first.

    It holds nothing for a monitor whose observations bring neither.
    """

    def __init__(self, config: MonitorConfig, stored: Callable[[bytes], bytes]) -> None:
        """`stored` gives the packed labels of a series that is not held."""
        self.held: dict[bytes, bytes] = {}
        self._config, self._identity, self._stored = config, Identity(config), stored
        self._convertible = not (config.condition or config.has_vector)
        self._warned: set[bytes] = set()
        self._rows = np.empty(0, np.int64)
        self._earlier: dict[bytes, list[tuple[int, bytes, bool]]] = {}
        """Each position of the last batch at which a series' labels changed, from what, and
        whether by its deletion."""

    def note(self, batch: Observations, expired: Iterable[tuple[int, bytes]] = ()) -> Observations:
        """The batch in each series' own unit, with NaN where a value cannot be put into it.

        `expired` has the position at which each series was deleted, if any were.
        """
        self._rows, self._earlier = batch.rows, {}
        steps: list[tuple[int, bool, bytes]] = [(at, False, key) for at, key in expired]
        keys, labels = batch.keys, batch.labels or []
        if labels:
            unsettled = set(compress(keys, map(ne, labels, map(self.held.get, keys))))
            unsettled.update(key for _, _, key in steps)
            heard = compress(enumerate(keys), map(unsettled.__contains__, keys))
            steps += [(at, True, key) for at, key in heard] if unsettled else []
        if not steps:
            return batch
        values = batch.values.copy()
        for at, is_heard, key in sorted(steps):
            if not is_heard:
                if before := self._packed(key):
                    self._earlier.setdefault(key, []).append((at, before, True))
                self.held.pop(key, None)
            elif (before := self.held.get(key, b"")) != labels[at] or key not in self.held:
                self.held[key], unit, own = _merged(before, labels[at])
                if self.held[key] != before:
                    self._earlier.setdefault(key, []).append((at, before, False))
                if unit != own:
                    values[at] = self._in_own_unit(key, values[at], unit, own)
        return dataclasses.replace(batch, values=values)

    def labels(self, series: bytes, row: int = -1) -> dict[str, str]:
        """As they stood at that row of the last batch, or else as they stand."""
        return self._identity.labels(series, self._packed(series, row))

    def last_changes(self) -> dict[bytes, int]:
        """The last row of the last batch at which each series' labels changed, if they did."""
        return {key: int(self._rows[steps[-1][0]]) for key, steps in self._earlier.items()}

    def stamped(self, event: Event) -> Event:
        if not (packed := self._packed(event.series, event.row)):
            return event
        summary, unit = event.summary, unpacked_labels(packed).get(UNIT)
        if unit and event.type not in ("silence", "resumed") and self._convertible:
            summary += f" (values in {unit.decode()})"
        labels = self._identity.labels(event.series, packed)
        return msgspec.structs.replace(event, labels=labels, summary=summary)

    def keep_only(self, series: Iterable[bytes | None]) -> None:
        if self.held:
            self.held = {key: self.held[key] for key in series if key in self.held}

    def _packed(self, series: bytes, row: int = -1) -> bytes:
        if series in self._earlier and len(places := np.flatnonzero(self._rows == row)):
            for at, before, deleted in self._earlier[series]:
                # What is deleted at a row had its labels for that row's silence.
                if at > places[-1] or (deleted and at >= places[0]):
                    return before
        if series in self.held or not self._config.labels:
            return self.held.get(series, b"")
        return self._stored(series)

    def _in_own_unit(self, key: bytes, value: float, unit: str, own: str) -> float:
        found = units.converted(value, unit, own) if self._convertible else None
        if key not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(key)
            log.warning(
                "Monitor %r has a value in %r for %r, whose unit is %r. Such values are %s",
                *(self._config.name, unit, self._identity.text(key), own),
                "skipped until the series is reset" if found is None else "converted",
            )
        return math.nan if found is None else found


@lru_cache(maxsize=4096)
def _merged(before: bytes, sent: bytes) -> tuple[bytes, str, str]:
    """The labels after `sent`, its unit, and the series' own. No unit stands for that one."""
    old, new = unpacked_labels(before), unpacked_labels(sent)
    own = old.get(UNIT) or new.get(UNIT, b"")
    unit = new.get(UNIT, own)
    if unit == own and old.keys() <= new.keys():
        return sent, "", ""
    merged = old | new | {UNIT: own}
    [packed] = packed_labels({name: [text] for name, text in merged.items()})
    return packed, unit.decode(), own.decode()
