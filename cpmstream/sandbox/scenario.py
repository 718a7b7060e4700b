"""What happens in the demo: eight ordinary days, and then a site loses its cooling."""

from cpmstream.sandbox.fleet import SITES, Fleet, Record
from cpmstream.sandbox.score import Score

PACE = 15 * 60
"""Seconds in a tick."""
_HOUR = 3600 // PACE

PAST = 8 * 24 * _HOUR
"""Ticks that are sent at once, as a topic's history. A series knows its habits after a week."""
FAULT = range(PAST + 6 * _HOUR, PAST + 18 * _HOUR)
TICKS = PAST + 30 * _HOUR
BURSTY = 10
PAGES_PER_DAY = 2
_TRAFFIC = 6


class Scenario:
    """It ends at `now`, in seconds since the epoch."""

    def __init__(self, now: int, seed: int) -> None:
        self.fleet = Fleet(now - TICKS * PACE, seed, BURSTY, PACE, _TRAFFIC)
        self.score = Score(self.fleet, SITES[(seed - 1) % len(SITES)], FAULT.start)

    def advance(self) -> list[Record]:
        """The records of the next tick."""
        self.fleet.set_cooling(self.score.site, works=self.fleet.tick not in FAULT)
        records = self.fleet.advance()
        self.score.records += len(records)
        return records
