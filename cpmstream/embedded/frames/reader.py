"""A frame as chunks of observations, in order of time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpmstream.config import MonitorConfig
from cpmstream.embedded.frames.fitting import selector_for, unused_key
from cpmstream.embedded.frames.frame import Slicer, columns_under, opened
from cpmstream.embedded.frames.times import row_times
from cpmstream.files.chunk import Chunk, Share
from cpmstream.formats.cells.zones import Times
from cpmstream.formats.hooks import NO_HOOKS, Hooks, explained
from cpmstream.formats.paths import Columns
from cpmstream.formats.problems import Problem, Problems, rejections
from cpmstream.formats.selector import Selector
from cpmstream.monitors.observations import NO_TIME, Observations

_CHUNK_CELLS = 2**16
_ONE_SERIES = b"frame"


@dataclass(frozen=True, slots=True)
class _Reader:
    """One monitor's way through the frame."""

    monitor: MonitorConfig
    """With the columns that were chosen."""
    selector: Selector
    hooks: Hooks
    paths: list[str]
    timed: bool
    """Whether each row has one time, which is read beforehand and not by the selector."""

    def read(self, columns: Columns, times: Times) -> tuple[Observations, Problems]:
        columns, failures = self.hooks.filled(columns, self.monitor)
        found, failed = self.selector.select(
            columns, lambda rows: ([_ONE_SERIES] * len(rows), {}), times.__getitem__
        )
        if self.timed and not (known := found.times != NO_TIME).all():
            timeless = Problem("bad_time", f"{self.monitor.time!r} is not a time")
            failed = dict.fromkeys(found.rows[~known].tolist(), timeless) | failed
            found = found.select(known)
        return found, explained(failed, failures)


class FrameSource:
    """Checks the monitors against the frame, and keeps only the columns that they read."""

    def __init__(
        self, native: Any, monitors: Sequence[MonitorConfig], hooks: Mapping[str, Hooks]
    ) -> None:
        frame, index = opened(native)
        self._passes: dict[object, list[_Reader]] = {}
        self.notes: list[str] = []
        """What the user should know of how the frame is read."""
        used: list[str] = []
        for wanted in monitors:
            monitor, selector = selector_for(wanted, frame, index)
            if name := unused_key(monitor, frame):
                self.notes.append(
                    f"Monitor {monitor.name!r} takes the frame as one series. "
                    f"For one for each {name!r}, set key."
                )
            own = hooks.get(monitor.name, NO_HOOKS)
            paths, timed = own.paths(selector.paths), selector.monitor.time != monitor.time
            # Monitors that agree on the time of each row go through the frame together.
            order = (monitor.time, monitor.timezone) if timed else None
            self._passes.setdefault(order, []).append(_Reader(monitor, selector, own, paths, timed))
            used += [n for p in (*paths, monitor.time or "\0") for n in columns_under(frame, p)]
        self.frame = frame[:, list(dict.fromkeys(used)) or frame.columns[:1]]

    def chunks(self) -> Iterator[Chunk]:
        for number, readers in enumerate(self._passes.values()):
            frame, order = self.frame, None
            times = np.broadcast_to(np.int64(NO_TIME), len(frame))
            if readers[0].timed:
                times = row_times(frame, readers[0].monitor)
                if (times[1:] < times[:-1]).any():
                    order = np.argsort(times, kind="stable")
                    frame = frame[order]
                    times.sort()
            slicer, widest = Slicer(frame), max(len(each.monitor.value_paths) for each in readers)
            size = _CHUNK_CELLS // max(widest, 1)
            for start in range(0, len(frame), size):
                run = slice(start, min(start + size, len(frame)))
                results = {
                    each.monitor.name: each.read(slicer.columns(run, each.paths), times[run])
                    for each in readers
                }
                rows = np.arange(run.start, run.stop) if order is None else order[run]
                yield _chunk(results, rows, (number + run.stop / len(frame)) / len(self._passes))


def _chunk(results: Mapping[str, tuple[Observations, Problems]], rows: Times, done: float) -> Chunk:
    shares = [Share(name, None, found) for name, (found, _) in results.items()]
    rejected = rejections({name: failed for name, (_, failed) in results.items()})
    return Chunk(shares, rejected, lambda row: {"row": int(rows[row])}, "the frame", done)
