"""`method = "run-above"`, with `options = { level = 15, run = 5 }`."""


class RunAbove:
    """Alarms when `run` observations in a row are above `level`, after one that was not."""

    def __init__(self, level: float, run: int = 5) -> None:
        if run < 1:
            raise ValueError("run must be at least 1")
        self.level, self.run = level, run
        # It is built anew after an alarm, and must not alarm again while the series stays high.
        self.count = -1

    def update(self, value: float) -> int | None:
        if value <= self.level:
            self.count = 0
        elif self.count >= 0:
            self.count += 1
        return self.count if self.count == self.run else None

    def to_bytes(self) -> bytes:
        return b"%d" % self.count

    def restore(self, data: bytes) -> None:
        self.count = int(data)
