"""When a partition checkpoints.

A checkpoint writes the whole of each changed series, however little it gained, and the input is
itself a record of what changed. So by default one waits until the input outweighs it.
"""

import contextlib
import math
import random
import time
from collections.abc import Iterator

from cpmstream.config.kafka import AUTO, KafkaConfig
from cpmstream.kafka.topics import TopicFacts
from cpmstream.kafka.transactions import TIMEOUT_MS

LARGE_BYTES = 64 * 2**20
"""Of series in memory. A checkpoint of more takes seconds."""

_SHARE_OF_INPUT = 0.5
_FREE_BYTES = 256 * 2**10
_LONGEST_SECONDS = 900.0
_SHARE_OF_RETENTION = 0.25
_WRITING_SECONDS = TIMEOUT_MS / 1000 / 2
_FIRST_SPEED = 50e6


class CheckpointPolicy:
    """Times are those of `time.monotonic`."""

    def __init__(self, kafka: KafkaConfig, source: TopicFacts) -> None:
        self.unsaved_since: float | None = None
        self._every = kafka.duration("checkpoint_every")
        self._longest, self._most_input = 0.0, math.inf
        if kafka.checkpoint_every == AUTO:  # the input must still be there after a crash
            seconds, self._most_input = (_SHARE_OF_RETENTION * each for each in source.retention)
            self._longest = min(seconds, _LONGEST_SECONDS)
        self._input = 0
        self._heard_at = self._tick_at = 0.0
        self._speed = _FIRST_SPEED

    def note(self, now: float, input_bytes: int = 0) -> None:
        """Something has changed that is in no checkpoint."""
        if self.unsaved_since is None:
            self.unsaved_since, self._input = now, 0
            self._next_tick(now)
        self._input += input_bytes
        self._heard_at = now

    def tick(self, now: float) -> bool:
        """True once in each `checkpoint_every` of unsaved work."""
        if self.unsaved_since is None or now < self._tick_at:
            return False
        self._next_tick(now)
        return True

    @property
    def is_overdue(self) -> bool:
        """Whether the next tick would come too late, whatever a checkpoint costs."""
        return self._tick_at - (self.unsaved_since or 0.0) >= self._longest

    def is_worth(self, now: float, cost: int) -> bool:
        """Whether to write that many bytes. Once the input has stopped, waiting saves none."""
        quiet = now - self._heard_at >= self._every
        return quiet or cost <= _FREE_BYTES + _SHARE_OF_INPUT * self._input

    def cannot_wait(self, size: int) -> bool:
        """Whether Kafka might soon drop the input, or time a larger checkpoint out."""
        return self._input > self._most_input or self.seconds_for(size) > _WRITING_SECONDS

    def seconds_for(self, size: int) -> float:
        """How long a checkpoint takes, for series of that size in memory."""
        return size / self._speed

    @contextlib.contextmanager
    def checkpointing(self, size: int) -> Iterator[None]:
        started = time.monotonic()
        try:
            yield
            self.unsaved_since = None
        finally:
            if size >= LARGE_BYTES:
                speed = size / max(time.monotonic() - started, 1e-3)
                saved = self.unsaved_since is None
                self._speed = speed if saved else min(speed, self._speed)

    def _next_tick(self, now: float) -> None:
        # Uneven, so that the partitions of a worker do not all stop for a checkpoint at once.
        self._tick_at = now + self._every * random.uniform(0.75, 1)
