"""What a partition's owner holds in memory. It can be dropped at any moment and derived again."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

import msgspec
import numpy as np
from aiokafka import TopicPartition
from numpy.typing import NDArray

from cpmstream.errors import UserError
from cpmstream.kafka.batches import Batch
from cpmstream.kafka.reader import Reader
from cpmstream.monitors import SeriesSet
from cpmstream.oncall.actions import Action
from cpmstream.oncall.in_force import InForce
from cpmstream.streaming.partition.held_series import HeldSeries
from cpmstream.streaming.partition.memory import Memory
from cpmstream.streaming.partition.output import BAD_ACTION, Outbox, rejected_action
from cpmstream.streaming.partition.storage.changelog import VERSION, Progress
from cpmstream.streaming.partition.storage.overflow import Overflow
from cpmstream.streaming.watched_topic import WatchedTopic

logger = logging.getLogger(__name__)


class State(ABC):
    """All that the owner and its committer need to know of a partition, whatever its records."""

    is_derivable = False
    """Whether the input alone leads from one checkpoint to the next, unless `needs_checkpoint`."""

    def __init__(
        self,
        watch: WatchedTopic,
        tp: TopicPartition,
        store: Overflow,
        saved: Progress,
        memory: Memory,
    ) -> None:
        self.saved = saved
        self.position, self.place = saved.applied, saved.place
        self.outbox = Outbox()
        self.series = HeldSeries(watch, store, saved, memory)
        self.totals = watch.totals
        """A hot standby has its own, which nobody sees."""
        self._watch, self._tp = watch, tp

    def close(self) -> None:
        self.series.close(self.totals)

    @property
    @abstractmethod
    def wanted(self) -> int | None:
        """The offset from which to read again before going on, if a merge has let a block go."""

    @abstractmethod
    def apply(self, batch: Batch, places: NDArray[np.int64] | None = None) -> None:
        """A batch from `wanted` or else `position`, on one side of `emitted`.

        With its records' `places`, it is forwarded too. After `SchemasNeeded` nothing has
        changed. After any other error, drop this state.
        """

    @abstractmethod
    def skip_to(self, position: int, recreated: bool) -> None:
        """Go on elsewhere, since the input that should come next is gone."""

    @abstractmethod
    def note_loss(self, before: int) -> None:
        """Input before this offset is gone unread."""

    @abstractmethod
    def punctuate(self, reader: Reader, behind: bool, at_end: bool) -> bool:
        """Call after each fetch. Says whether the wall clock changed what a checkpoint holds.

        As in Kafka Streams, this is the work that time calls for, and no record does.
        When it is neither `behind` nor `at_end`, another's transaction holds the rest back.
        """

    @abstractmethod
    def forget_quiet(self) -> None:
        """Time in which we could not read the partition says nothing about its input."""

    @property
    @abstractmethod
    def needs_checkpoint(self) -> bool:
        """Whether there is output that cannot be derived again, and so goes out with its state."""

    @property
    def has_output(self) -> bool:
        """Whether there is other output that is due."""
        return False

    @property
    def fixed_bytes(self) -> int:
        """Memory that it cannot give up."""
        return 0

    def follow(self, in_force: InForce) -> None:
        """Go on under its mutes."""
        for series in self.sets.values():
            series.follow(in_force.mutes)

    def act(self, number: int, action: Action) -> None:
        """The low 32 bits of `number` are its offset. Raises `UserError` to reject it."""
        if action.incident:
            raise UserError("The config has no [incidents] table, so there are no incidents.")

    def reject(self, offset: int, record: bytes, why: str) -> None:
        """A record of the actions topic."""
        logger.warning("Rejected the action at offset %d: %s", offset, why)
        self.outbox.add(rejected_action(self._watch.kafka, offset, record, why))
        self.outbox.rejections[BAD_ACTION] += 1

    def take_output(self) -> Outbox:
        outbox, self.outbox = self.outbox, Outbox()
        return outbox

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        """Changelog records for all that has changed since `mark_saved`."""
        return self.series.changes()

    def mark_saved(self) -> None:
        self.series.mark_saved()

    def progress(self, checkpoint: bool) -> Progress:
        """What `saved` becomes when all output is published, and perhaps the series too."""
        saved = self.series.noted_in(self.saved) if checkpoint else self.saved
        return msgspec.structs.replace(
            saved,
            version=VERSION,
            checkpoints=saved.checkpoints + checkpoint,
            applied=self.position if checkpoint else saved.applied,
            emitted=self._emitted,
            place=self.place,
        )

    @property
    def sets(self) -> Mapping[str, SeriesSet]:
        return self.series.sets

    def reset(self, monitor: str, key: bytes) -> bool:
        """Forget a series, and say whether there was one."""
        return self.series.reset(monitor, key)

    def series_count(self, monitor: str) -> int:
        return self.series.count(monitor)

    @property
    def _emitted(self) -> int:
        return max(self.position, self.saved.emitted)
