"""Counts, by the wall clock, the time in which a partition's clock stands still."""

_LEAST_SECONDS = 60.0
"""A shorter pause is left to event time, so that the pace of fetches decides no event."""


class IdleTimer:
    """All in seconds of the wall clock. By `read_at`, all that existed has been applied."""

    def __init__(self, patience: float, now: float) -> None:
        self._patience, self._least = patience, min(patience, _LEAST_SECONDS)
        self.forget(now)

    def forget(self, now: float) -> None:
        self._heard_at = self._stalled_since = now

    def heard(self, now: float, moved: bool) -> None:
        """Observations have been applied, and perhaps they moved the clock."""
        if moved or now - self._heard_at > self._patience:
            self._stalled_since = now
        self._heard_at = now

    def take_stalled(self, read_at: float) -> float:
        """How long records have kept coming without moving the clock, or 0 if not long."""
        stalled = min(self._heard_at, read_at) - self._stalled_since
        if not 0 < self._least <= stalled:
            return 0.0
        self._stalled_since += stalled
        return stalled

    def quiet(self, read_at: float) -> float:
        """How long no record has come, or 0 if not long."""
        quiet = read_at - self._heard_at
        return quiet if quiet >= self._least else 0.0
