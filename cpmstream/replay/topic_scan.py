"""Reads all the partitions of a topic as one sequence."""

import asyncio
import math
from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np

from cpmstream.kafka.cursor import Cursor, Record
from cpmstream.monitors.clock import order

_LONGEST_TIE = 2**17
"""Records of one partition with the same place. A longer run is taken in pieces."""


@dataclass(slots=True)
class _Partition:
    cursor: Cursor
    watermark: int = order.START
    """No record that is yet to be placed has an earlier place."""
    placed: list[tuple[int, Record]] = field(default_factory=list)
    unplaced: list[Record] = field(default_factory=list)

    async def fill(self) -> None:
        self.unplaced += await self.cursor.read()
        times = np.array([record.timestamp for record in self.unplaced], np.int64)
        places, settled = order.places(times, len(times), self.watermark)
        if count := len(times) if self.cursor.is_done else settled:
            self.placed += zip(places[:count].tolist(), self.unplaced, strict=False)
            self.watermark = self.placed[-1][0]
            del self.unplaced[:count]

    def take(self, before: float) -> list[tuple[int, Record]]:
        placed = self.placed
        too_long = len(placed) > _LONGEST_TIE and placed[_LONGEST_TIE][0] == before
        count = _LONGEST_TIE if too_long else bisect_left(placed, (before,))
        taken = placed[:count]
        del placed[:count]
        return taken


class TopicScan:
    """A topic's partitions in one order that does not depend on how fetches fall.

    Records go by their place, as in `monitors/clock/order.py`, and then by partition. Those with
    the same place are taken together, since only their event times, once decoded, give the order
    of a worker's `Merge`. That class is given decoded rows, and lets part of a tie go.
    """

    def __init__(self, cursors: list[Cursor]) -> None:
        self._partitions = [_Partition(cursor) for cursor in cursors]
        self._total = self._lag

    @property
    def done(self) -> float:
        return (self._total - self._lag) / max(self._total, 1)

    async def take(self) -> tuple[list[Record], list[int]]:
        """The next records that no unfetched one can come before, and their places."""
        while True:
            unread = [each for each in self._partitions if not each.cursor.is_done]
            least = min((each.watermark for each in unread), default=math.inf)
            taken = sorted(pair for each in self._partitions for pair in each.take(least))
            if taken or not unread:
                return [record for _, record in taken], [place for place, _ in taken]
            await asyncio.gather(*(each.fill() for each in unread if each.watermark == least))

    @property
    def _lag(self) -> int:
        return sum(max(each.cursor.end - each.cursor.position, 0) for each in self._partitions)
