"""A partition's state in this worker, beyond its database: in memory, and in its overflow."""

from aiokafka import TopicPartition

from cpmstream.errors import UserError
from cpmstream.monitors import UnreadableState
from cpmstream.streaming.partition.findings.incident_state import IncidentState
from cpmstream.streaming.partition.live_state import PartitionState
from cpmstream.streaming.partition.memory import Memory
from cpmstream.streaming.partition.state import State
from cpmstream.streaming.partition.storage.changelog import Progress
from cpmstream.streaming.partition.storage.database import PartitionStore
from cpmstream.streaming.partition.storage.overflow import Overflow
from cpmstream.streaming.watched_topic import WatchedTopic


class WorkingSet:
    """It starts from the last checkpoint. A hot standby hands its own to the partition's owner."""

    def __init__(
        self,
        watch: WatchedTopic,
        tp: TopicPartition,
        store: PartitionStore,
        saved: Progress,
        memory: Memory,
        count: int,
    ) -> None:
        """`count` is the number of partitions of the topic."""
        self.overflow, self._memory = Overflow(store), memory
        self._most_fixed = memory.limit // 2
        parts = watch, tp, self.overflow, saved, memory
        try:
            self.state: State = (
                IncidentState(*parts) if watch.input.findings else PartitionState(*parts, count)
            )
        except UnreadableState as error:
            raise UserError(
                f"In {watch.input.changelog}[{tp.partition}], {error}. It has been left as it is. "
                "Restore the topic, or rename the monitor to start it afresh."
            ) from None
        memory.holders.add(self)

    def close(self) -> None:
        self._memory.holders.discard(self)
        self.overflow.clear()
        self.state.close()

    @property
    def overflowing(self) -> bool:
        """Whether a checkpoint is due for the sake of memory."""
        listed = self._listed_bytes
        return listed > 0 and listed * len(self._memory.holders) > self._memory.limit // 2

    @property
    def hot_bytes(self) -> int:
        # Series make room for the incident stage, but keep enough not to be read at every batch.
        fixed = min(self.state.fixed_bytes, self._most_fixed)
        return self.state.series.hot_bytes + fixed + self._listed_bytes

    @property
    def unsaved_bytes(self) -> int:
        """The size of the series that have changed, as they are held."""
        return self.state.series.changed_bytes + self.overflow.stored_bytes

    def packed_bytes(self) -> int:
        """About the most that a checkpoint would write."""
        return self.state.series.packed_bytes() + self.overflow.stored_bytes

    def shrink(self, keep_bytes: int) -> None:
        series = self.state.series
        series.evict(max(keep_bytes - (self.hot_bytes - series.hot_bytes), 0))

    @property
    def _listed_bytes(self) -> int:
        """The memory for series that are on disk or gone. Only a checkpoint frees it."""
        return self.overflow.memory_bytes + self.state.series.gone_bytes
