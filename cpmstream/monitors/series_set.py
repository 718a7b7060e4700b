"""One monitor's series in one partition or file, from their observations to their events."""

import logging
from collections import deque
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from cpmstream.monitors import wording
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.event import Event, time_text
from cpmstream.monitors.identity import Identity
from cpmstream.monitors.monitor import Monitor
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.monitors.read.windows.ticks import without_records
from cpmstream.monitors.read.windows.timer import Timer, split_clocks
from cpmstream.monitors.series import presence
from cpmstream.monitors.series.deferred import Notice
from cpmstream.monitors.series.liveness import Liveness
from cpmstream.monitors.series.slots import MISSING
from cpmstream.monitors.sets.processor import Found, Processor
from cpmstream.monitors.sets.stored import Load

log = logging.getLogger(__name__)

_PRESENCE = "silence", "resumed"


class SeriesSet(Processor):
    """Turns observations into events, whatever the batch boundaries.

    `load` gives the stored envelopes of keys that are not hot, and `clock` is what `clock()`
    returned when they were stored.
    """

    def __init__(self, monitor: Monitor, load: Load | None = None, clock: bytes | None = None):
        silence, expiry = (monitor.config.duration(name) for name in ("silence", "expire_after"))
        of_liveness, of_timer = split_clocks(clock)
        liveness = Liveness(silence, expiry, of_liveness) if silence or expiry else None
        timer = Timer(monitor.window, of_timer) if monitor.window else None
        super().__init__(monitor, load, liveness, timer)

    @property
    def needs_all_series(self) -> bool:
        """Whether `enroll` must see every stored series before the first `apply`."""
        return bool(self._liveness or self._timer)

    def enroll(self, stored: Iterable[tuple[bytes, bytes]]) -> None:
        if self._liveness:
            self._liveness.enroll(self._enrolled(stored))
        elif self._timer:
            deque(self._enrolled(stored), maxlen=0)

    def apply(self, observations: Observations, expiring: bool = True) -> list[Event]:
        """The events of a batch, in row order. `UnreadableState` leaves all series as they were.

        With a window it may not, and the set must be dropped. Without `expiring`, as while a
        source of the partition is stalled, no series is deleted.
        """
        usable = self.monitor.usable(observations)
        batch = observations if usable.all() else observations.select(usable)
        if not len(batch):
            events = []
        elif self._timer:
            before, ticks = self.now, self._timer.hear(batch)
            rewinds = np.flatnonzero(np.diff(ticks["now"]) < 0) + 1
            events = [
                event
                for start, stop in pairwise([0, *rewinds.tolist(), len(batch)])
                for event in self._apply(batch.piece(start, stop), ticks[start:stop], expiring)
            ]
            if self.now != before:
                self._timer.mark()
        else:
            events = self._apply(batch, None, expiring)
        self.counts.skipped += len(observations) - len(batch)
        return events

    def idle(self, seconds: float) -> list[Event]:
        """The events that arise when the whole partition has been quiet for this long."""
        changes = self._close() if self._timer and self._timer.idle(seconds) else []
        return changes + (self._rowless(self._liveness.idle(seconds)) if self._liveness else [])

    def move_on(self, seconds: float) -> list[Event]:
        """Those that arise when records have come for this long, from too few to move the clock."""
        if self._timer:
            self._timer.move_on(seconds)
        changes = self._close()
        return changes + (
            self._rowless(self._liveness.sifted(self._liveness.move_on(seconds)))
            if self._liveness
            else []
        )

    def finish(self) -> list[Event]:
        """Those that only the end of the input shows."""
        changes = self._close(last=True)
        return changes + (self._rowless(self._liveness.finish()) if self._liveness else [])

    def note_loss(self) -> None:
        """Call when records have been missed, so that the hole is no silence and no zero."""
        for keeper in (self._liveness, self._timer):
            if keeper:
                keeper.note_loss()

    def reset(self, key: bytes) -> None:
        super().reset(key)
        if self._timer:
            self._timer.forget(key)

    @property
    def patience(self) -> float:
        """The clock's, in seconds, or 0 if the monitor keeps none."""
        if self._liveness:
            return self._liveness.clock.patience / MICROSECONDS
        return self._timer.window.patience / MICROSECONDS if self._timer else 0.0

    @property
    def now(self) -> int | None:
        """The partition's event time, if the monitor keeps a clock and has had a record."""
        if self._liveness:
            return self._liveness.clock.now
        return self._timer.now if self._timer else None

    def clock(self) -> bytes:
        of_liveness = self._liveness.clock.to_bytes() if self._liveness else b""
        return self._timer.stored_with(of_liveness) if self._timer else of_liveness

    def _apply(self, batch: Observations, ticks: Array | None, expiring: bool) -> list[Event]:
        slots = self._find(batch.keys)
        notices = self._liveness.hear(batch.keys, batch.times, expiring) if self._liveness else []
        self._count_implausible()
        expired = [(each.position, each.key) for each in notices if each.kind == presence.EXPIRED]
        if expired and self._timer and ticks is not None:  # their last intervals come first
            due = {key for _, key in expired} & {*self._timer.due(ticks[-1:])}
            self._find(sorted(due), recycling=False)
        retired = self._expire(notices, batch.keys, slots)
        self._touch(slots)
        batch = self._labels.note(batch, expired)
        if self._muter:
            self._muter.note_labels()
        found = self._notice_events(
            self._liveness.sifted(notices) if self._liveness else [], batch.rows
        )
        if ticks is None:
            found += self._test(slots, batch)
            self._hot.release(list(retired))
        else:
            found += self._through_window(slots, batch, ticks, retired)
        return _in_order(found)

    def _through_window(
        self, slots: Array, batch: Observations, ticks: Array, retired: dict[int, int]
    ) -> Found:
        ticks["slot"], nows = slots, ticks["now"].copy()
        found = self._on_tick(ticks, batch, nows, batch.rows)
        if retired:
            finals = without_records(ticks[list(retired.values())])
            finals["slot"] = list(retired)
            found += self._on_tick(finals, None, nows, batch.rows)
        self._hot.release(list(retired))
        self._plan(np.setdiff1d(slots, list(retired)))
        return found + self._wake(without_records(ticks[-1:]), nows, batch.rows)

    def _close(self, last: bool = False) -> list[Event]:
        if not self._timer:
            return []
        tick = self._timer.tick(last)
        return _in_order(self._wake(tick, tick["now"], np.array([-1])))

    def _count_implausible(self) -> None:
        count, key, time = self._liveness.take_implausible() if self._liveness else (0, None, 0)
        before = self.counts.implausible
        self.counts.implausible += count
        if key is not None and (not before or len(str(before + count)) > len(str(before))):
            log.warning(
                "Monitor %r has had %s far from the fleet's, such as %s from %r at about %s. "
                "Check that device's clock",
                *(self.monitor.name, wording.counted(before + count, "time"), time_text(time)),
                *(Identity(self.monitor.config).text(key), time_text(self.now or 0)),
            )

    def _rowless(self, notices: list[Notice]) -> list[Event]:
        events = [event for _, event in self._notice_events(notices, np.array([-1]))]
        retired = self._expire(notices, [], np.empty(0, np.int64))
        for slot in retired:
            self._labels.held.pop(self._hot.keys[slot] or b"", None)
        self._hot.release(list(retired))
        return events

    def _expire(self, notices: list[Notice], keys: list[bytes], slots: Array) -> dict[int, int]:
        """The slots to release after this batch, each with the place at which it expired.

        A key that returns within the batch gets a new one.
        """
        expired = [notice for notice in notices if notice.kind == presence.EXPIRED]
        last_position = {key: position for position, key in enumerate(keys)} if expired else {}
        retired = {}
        for notice in expired:
            if (slot := self._hot.get(notice.key)) != MISSING:
                retired[slot] = notice.position
            if self._timer:
                self._timer.forget(notice.key)
            if last_position.get(notice.key, -1) > notice.position:
                later = slots[notice.position :]
                later[later == slot] = self._hot.add(notice.key)
                self.counts.created += 1
            else:
                self._stored.gone.add(notice.key)
        self.counts.expired += len(expired)
        return retired

    def _notice_events(self, notices: list[Notice], rows: Array) -> Found:
        config, stamped = self.monitor.config, self._labels.stamped
        found = []
        for each in notices:
            if each.kind != presence.EXPIRED:
                event = stamped(wording.presence_event(config, each, int(rows[each.position])))
                found.append((each.position, event))
                if self._reporter and not each.lone:
                    self._reporter.hear(event)
        return found


def _in_order(found: Found) -> list[Event]:
    """By place. There, silences come first, and then the changes by series."""
    found.sort(key=lambda pair: (pair[0], [] if pair[1].type in _PRESENCE else [pair[1].series]))
    return [event for _, event in found]
