"""Says in the log when a monitor rejects most of a topic's records, and why."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cpmstream.config.monitor import MonitorConfig
from cpmstream.formats.hints import likely_format
from cpmstream.formats.records import Records, Rejection

log = logging.getLogger(__name__)

_LEAST_REJECTED = 5
_RECENT = 1000  # Records, after which the counts start again
_QUIET_SECONDS = 300.0


@dataclass(slots=True)
class _Tally:
    records: int = 0
    rejected: int = 0
    told_at: float = -math.inf


class RejectionLog:
    def __init__(
        self,
        monitors: Sequence[MonitorConfig],
        kept_in: str,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`kept_in` is the topic that rejected records go to."""
        self._tallies = [(monitor, _Tally()) for monitor in monitors]
        self._kept_in, self._clock = kept_in, clock

    def note(self, records: Records, rejections: Sequence[Rejection]) -> None:
        for monitor, tally in self._tallies:
            own = [each for each in rejections if monitor.name in each.monitors]
            if tally.records >= _RECENT:
                tally.records = tally.rejected = 0
            tally.records += len(records)
            tally.rejected += len(own)
            most = own and tally.rejected >= _LEAST_REJECTED and 2 * tally.rejected > tally.records
            if most and self._clock() - tally.told_at >= _QUIET_SECONDS:
                tally.told_at = self._clock()
                log.warning(
                    "Monitor %r rejected %s of the last %s records of %s: %s.%s They are in %s",
                    *(monitor.name, f"{tally.rejected:,}", f"{tally.records:,}", monitor.topic),
                    *(own[-1].message, _hint(monitor, records, own[-20:]), self._kept_in),
                )


def _hint(monitor: MonitorConfig, records: Records, rejections: Sequence[Rejection]) -> str:
    likely = likely_format(records.values[r.row] for r in rejections if r.code == "malformed")
    return f' They look like format = "{likely}".' if likely not in (None, monitor.format) else ""
