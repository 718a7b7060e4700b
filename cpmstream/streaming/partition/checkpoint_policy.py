"""When a partition checkpoints.

A checkpoint writes far more of a series than each record adds to it, and the input is itself a
record of what changed. So by default one waits until the input outweighs it, or until a crash
would leave five minutes of input to read again.
"""

import contextlib
import math
import random
import time
from collections.abc import Iterable, Iterator
from itertools import accumulate

from cpmstream.config.kafka import AUTO, KafkaConfig
from cpmstream.kafka.topics import TopicFacts
from cpmstream.kafka.transactions import TIMEOUT_MS

LARGE_BYTES = 64 * 2**20
"""Of series in memory. A checkpoint of more takes seconds."""

_SHARE_OF_INPUT = 0.5
_FREE_BYTES = 256 * 2**10
_LONGEST_SECONDS = 300.0
_SHARE_OF_RETENTION = 0.25
_WRITING_SECONDS = TIMEOUT_MS / 1000 / 2
_FIRST_SPEED, _FIRST_WRITING_SPEED = 40e6, 80e6


class CheckpointPolicy:
    """Times are those of `time.monotonic`. Sizes are of series as they are in memory."""

    def __init__(self, kafka: KafkaConfig, source: TopicFacts) -> None:
        self.size = 0
        """Of the changed series, as last seen."""
        self._every = kafka.duration("checkpoint_every")
        self._longest, self._most_input = 0.0, math.inf
        if kafka.checkpoint_every == AUTO:  # the input must still be there after a crash
            seconds, self._most_input = (_SHARE_OF_RETENTION * each for each in source.retention)
            self._longest = min(seconds, _LONGEST_SECONDS)
        self._since: float | None = None
        self._frozen_since: float | None = None
        """That of the work in a checkpoint that is being written in the background."""
        self._input = 0
        self._heard_at = self._tick_at = 0.0
        self._speed, self._writing_speed = _FIRST_SPEED, _FIRST_WRITING_SPEED

    @property
    def unsaved_since(self) -> float | None:
        return self._since if self._frozen_since is None else self._frozen_since

    @property
    def seconds(self) -> float:
        """About how long a checkpoint would take now."""
        return 0.0 if self.unsaved_since is None else self.size / self._speed

    def note(self, now: float, input_bytes: int = 0) -> None:
        """Something has changed that is in no checkpoint."""
        if self._since is None:
            self._since, self._input = now, 0
            self._next_tick(now)
        self._input += input_bytes
        self._heard_at = now

    def note_freeze(self) -> None:
        """What changes from now on is for the next checkpoint."""
        self._frozen_since, self._since = self.unsaved_since, None

    def forget(self) -> None:
        self._frozen_since = self._since = None

    def tick(self, now: float) -> bool:
        """True once in each `checkpoint_every` of unsaved work."""
        if self._since is None or now < self._tick_at:
            return False
        self._next_tick(now)
        return True

    def is_overdue(self, now: float, tick: bool, others: Iterable["CheckpointPolicy"] = ()) -> bool:
        """Whether a later one would end too late, whatever this one costs.

        Large ones take turns with those of the worker's `others`, the earliest deadline first.
        """
        if not self.takes_turns:
            return tick and self._tick_at + self.seconds >= self.deadline
        if now < self.deadline - self._longest / 2:
            return False
        large = {self, *(each for each in others if each.takes_turns)}
        queue = sorted(large, key=lambda each: each.deadline)
        ends = zip(queue, accumulate(each.seconds for each in queue), strict=True)
        is_late = any(now + end >= each.deadline for each, end in ends)
        return is_late and self.deadline <= queue[0].deadline

    def is_worth(self, now: float, cost: int) -> bool:
        """Whether to write that many bytes. Once the input has stopped, waiting saves none."""
        quiet = now - self._heard_at >= self._every
        return quiet or cost <= _FREE_BYTES + _SHARE_OF_INPUT * self._input

    @property
    def cannot_wait(self) -> bool:
        """Whether Kafka might soon drop the input, or time a larger checkpoint out."""
        return self._input > self._most_input or self.size > self._writing_speed * _WRITING_SECONDS

    @contextlib.contextmanager
    def checkpointing(self, size: int) -> Iterator[None]:
        started, frozen_before = time.monotonic(), self._frozen_since
        yield
        if frozen_before is not None or self._frozen_since is None:  # the input has waited
            self._since = None
        self._frozen_since = None
        if size >= LARGE_BYTES:
            self._speed = size / max(time.monotonic() - started, 1e-3)

    @contextlib.contextmanager
    def writing(self, size: int) -> Iterator[None]:
        """Around a checkpoint's transaction. One that fails might have taken still longer."""
        started, most = time.monotonic(), self._writing_speed
        try:
            yield
            most = math.inf
        finally:
            if size >= LARGE_BYTES:
                self._writing_speed = min(size / max(time.monotonic() - started, 1e-3), most)

    @property
    def deadline(self) -> float:
        return (self._since or 0.0) + self._longest

    @property
    def takes_turns(self) -> bool:
        is_waiting = self._since is not None and self._frozen_since is None
        return is_waiting and self.size >= LARGE_BYTES and self._longest >= 2 * self._every

    def _next_tick(self, now: float) -> None:
        # Uneven, so that the partitions of a worker do not all checkpoint at once.
        self._tick_at = now + self._every * random.uniform(0.75, 1)
