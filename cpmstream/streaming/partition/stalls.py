"""Tells a passing stall of a partition from one that lasts."""

import time

from cpmstream.kafka.reader import Fetched

_OPEN_SECONDS = 10.0
"""Another producer's transaction that is open for longer is worth telling of."""


class Failures:
    """Those since the last commit."""

    def __init__(self, where: str, stuck_after: float) -> None:
        self._where, self._limit = where, stuck_after
        self._since: float | None = None
        self._last_at = 0.0

    def count(self, error: Exception) -> None:
        """Give up when starting again has not once led to a commit in `stuck_after`."""
        now = time.monotonic()
        if self._since is None or now - self._last_at > self._limit / 2:
            self._since = now
        self._last_at = now
        if now - self._since > self._limit:
            raise RuntimeError(f"{self._where} fails again and again") from error

    def clear(self) -> None:
        self._since = None


class OpenTransactionTimer:
    def __init__(self) -> None:
        self._blocked: tuple[int, float] | None = None

    def poll(self, position: int, fetched: Fetched) -> str | None:
        """What to wait for, if a transaction has long kept the partition's end from us."""
        if not fetched.end <= position < fetched.high_watermark:
            self._blocked = None
        elif self._blocked is None or self._blocked[0] != position:
            self._blocked = position, time.monotonic()
        elif time.monotonic() - self._blocked[1] > _OPEN_SECONDS:
            return "another producer's open transaction"
        return None
