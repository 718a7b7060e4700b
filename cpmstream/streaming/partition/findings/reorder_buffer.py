"""Findings that have been merged, and wait for any that are out of order.

The merge orders whole blocks, and keeps each source's own order. This sorts what is within them.
"""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cpmstream.monitors.finding import Finding, pack, unpack


class _Run(NamedTuple):
    """What is left of a block's findings."""

    packed: bytes
    first: int
    middle: int


class ReorderBuffer:
    """They stay packed until their turn, in a quarter of the memory."""

    def __init__(self, stored: Iterable[tuple[bytes, bytes]] = ()) -> None:
        self.size = 0
        self._runs: dict[int, _Run] = {}
        self._changed: set[int] = set()
        for key, packed in stored:
            self.add(int.from_bytes(key), unpack(packed))
        self.mark_saved()

    def add(self, offset: int, findings: list[Finding]) -> None:
        """The findings of the block at this offset, in order of time."""
        if offset in self._runs:
            self.size -= len(self._runs.pop(offset).packed)
        if findings:
            self._runs[offset] = _Run(
                pack(findings), findings[0].time, findings[len(findings) // 2].time
            )
            self.size += len(self._runs[offset].packed)
        self._changed.add(offset)

    def take(self, until: float, before: float = float("inf")) -> Iterator[Finding]:
        """Those up to this time, of the blocks before this offset, by time and then by offset."""
        heap = [
            (run.first, offset)
            for offset, run in self._runs.items()
            if run.first <= until and offset < before
        ]
        heapq.heapify(heap)
        unpacked: dict[int, deque[Finding]] = {}
        while heap:
            offset = heap[0][1]
            if offset not in unpacked:
                unpacked[offset] = deque(unpack(self._runs[offset].packed))
            findings = unpacked[offset]
            yield findings.popleft()
            if findings and findings[0].time <= until:
                heapq.heapreplace(heap, (findings[0].time, offset))
            else:
                heapq.heappop(heap)
                self.add(offset, list(unpacked.pop(offset)))

    def time_to_make_room(self) -> int:
        """Taking up to this frees an eighth of `size` or more, and leaves the odd wrong time."""
        passed = 0
        for run in sorted(self._runs.values(), key=lambda run: run.middle):
            passed += len(run.packed)
            if 4 * passed >= self.size:
                break
        return run.middle

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        for offset in sorted(self._changed):
            if offset in self._runs or offset in self._saved:
                run = self._runs.get(offset)
                yield offset.to_bytes(8), run.packed if run else None

    def mark_saved(self) -> None:
        self._saved = set(self._runs)
        self._changed.clear()
