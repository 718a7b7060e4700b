"""Holds the events of a worker against the changes that were planted."""

from typing import Any

from cpmstream.sandbox.fleet import Planted

DEADLINE = 150
"""Ticks within which a planted change must be reported to count as found."""


class Score:
    """An event finds a change if it is of that device and direction, in time, and the first."""

    def __init__(self) -> None:
        self.missed: list[Planted] = []
        """Planted and not found so far."""
        self.found: list[Planted] = []
        self.false = 0

    def plant(self, planted: Planted) -> None:
        self.missed.append(planted)

    def judge(self, event: dict[str, Any], tick: int) -> Planted | None:
        """The change behind an event that was detected at `tick`. With none, the event is false."""
        # The end of a silence belongs to its start, and is no second find.
        resumed = event["type"] == "resumed"
        for planted in self.found if resumed else self.missed:
            same = (planted.key, planted.direction) == (event["key"], event.get("direction"))
            if same and 0 <= tick - planted.tick <= DEADLINE:
                if not resumed:
                    self.missed.remove(planted)
                    self.found.append(planted)
                return planted
        self.false += 1
        return None
