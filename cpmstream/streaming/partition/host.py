"""What the partitions of one worker share."""

import asyncio
import time
from collections.abc import Iterable
from typing import Protocol

from aiokafka import TopicPartition

from cpmstream.kafka.actions import ActionFeed
from cpmstream.kafka.reader import Reader
from cpmstream.kafka.transactions import Transactions
from cpmstream.oncall.mutes import Mutes
from cpmstream.streaming.health.watchdog import Pulse
from cpmstream.streaming.internals import Membership
from cpmstream.streaming.partition.action_handler import ActionHandler
from cpmstream.streaming.partition.checkpoint_policy import CheckpointPolicy
from cpmstream.streaming.partition.committer import Committer
from cpmstream.streaming.partition.memory import Memory

POLL_SECONDS = 0.1
"""At its end, a partition is fetched this often."""


class Host(Protocol):
    reader: Reader
    membership: Membership
    memory: Memory
    feed: ActionFeed
    mutes: Mutes

    @property
    def is_behind(self) -> bool:
        """Whether one of the partitions that it owns is working through a backlog."""

    def policies(self) -> Iterable[CheckpointPolicy]: ...

    def actions(self, tp: TopicPartition, committer: Committer) -> ActionHandler: ...

    def transactions(
        self, tp: TopicPartition, changelog: TopicPartition, pulse: Pulse
    ) -> Transactions: ...


async def until_next_poll() -> None:
    """All partitions wake together, so that they share one request."""
    await asyncio.sleep(POLL_SECONDS - time.monotonic() % POLL_SECONDS)
