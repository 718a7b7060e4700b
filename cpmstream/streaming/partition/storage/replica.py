"""A partition's local copy of its changelog. Nothing else writes RocksDB.

Recovery, standbys and the owner after each checkpoint all follow the changelog in this way, so
the database only ever holds committed state.
"""

import asyncio
import logging
import time

import msgspec
from aiokafka import TopicPartition

from cpmstream.formats.records import Records
from cpmstream.kafka.reader import OutOfRange, Reader, label
from cpmstream.streaming.health.watchdog import Pulse
from cpmstream.streaming.partition.storage import deltas
from cpmstream.streaming.partition.storage.changelog import (
    PROGRESS_KEY,
    RESET_PREFIX,
    Progress,
    unpack,
)
from cpmstream.streaming.partition.storage.database import DamagedStore, PartitionStore

logger = logging.getLogger(__name__)

_MARK_KEY = b"\0mark"


class Rebuilding(Exception):
    """The copy has been wiped, so whatever was read from it is void."""


class _Mark(msgspec.Struct):
    """How much of the changelog the database holds. It is written with the records."""

    topic_id: str
    offset: int
    complete_at: float
    """The database has seen every tombstone that matters from before this time."""


class Replica:
    def __init__(
        self,
        reader: Reader,
        tp: TopicPartition,
        store: PartitionStore,
        tombstone_seconds: float,
        pulse: Pulse,
    ) -> None:
        self.tp, self.store = tp, store
        self._reader, self._pulse = reader, pulse
        self._tombstone_seconds = tombstone_seconds
        self._mark: _Mark | None = None
        self._following = asyncio.Lock()
        self.revision = 0
        """Moves on whenever the stored state does, its progress and requests to reset apart."""

    @property
    def is_following(self) -> bool:
        return self._following.locked()

    def progress(self) -> Progress | None:
        [stored] = self.store.get([PROGRESS_KEY])
        return None if stored is None else unpack(stored, Progress, label(self.tp))

    @property
    def offset(self) -> int:
        """How far the changelog has been copied."""
        return self._mark.offset if self._mark else 0

    async def catch_up(self) -> None:
        """Copy all that has been written so far, waiting for transactions to be settled."""
        end = await self._reader.end_offset(self.tp)
        while await self.follow() < end:
            await asyncio.sleep(0.01)

    async def follow(self) -> int:
        """Copy all that is committed now, and give the offset reached."""
        async with self._following:
            return await self._follow()

    async def _follow(self) -> int:
        mark = await self._checked_mark()
        while True:
            asked_at = time.time()
            try:
                fetched = await self._reader.fetch(self.tp, mark.offset)
            except OutOfRange:
                raise self.rebuild("the changelog no longer has its offset") from None
            if fetched.topic_id != mark.topic_id:
                raise self.rebuild("the changelog has been recreated")
            batch = fetched.batch
            if done := batch.next_offset >= fetched.end:
                mark.complete_at = asked_at
            if batch.next_offset > mark.offset:
                mark.offset = batch.next_offset
                self._write(batch.records, mark)
            del fetched, batch  # or every partition holds one while it waits for the next
            if done:
                return mark.offset

    def rebuild(self, why: object) -> Rebuilding:
        logger.warning("Rebuilding the local copy of %s: %s", label(self.tp), why)
        self.store.wipe()
        self._mark, self.revision = None, self.revision + 1
        return Rebuilding(why)

    def _write(self, records: Records, mark: _Mark) -> None:
        writes = deltas.applied(zip(records.keys, records.values, strict=True), self.store.get)
        self.revision += not all(k == PROGRESS_KEY or k.startswith(RESET_PREFIX) for k in writes)
        self.store.write([*writes.items(), (_MARK_KEY, msgspec.msgpack.encode(mark))])
        self._pulse.beat()

    async def _checked_mark(self) -> _Mark:
        topic_id = (await self._reader.describe(self.tp)).id
        mark = self._mark or self._stored_mark()
        if mark is None:
            mark = _Mark(topic_id, await self._reader.first_offset(self.tp), time.time())
        elif mark.topic_id != topic_id:
            raise self.rebuild("it is of an earlier topic or another cluster")
        elif self._mark is None and next(self.store.items(deltas.PREFIX), None):
            raise self.rebuild("an earlier release has copied deltas without applying them")
        elif self._mark is None or time.time() - mark.complete_at > 60:
            # Tombstones that Kafka has since dropped would leave expired series alive here.
            stale = time.time() - mark.complete_at > self._tombstone_seconds
            if stale and await self._reader.end_offset(self.tp) > mark.offset:
                raise self.rebuild("it is older than the changelog's delete.retention.ms")
        self._mark = mark
        return mark

    def _stored_mark(self) -> _Mark | None:
        [stored] = self.store.get([_MARK_KEY])
        try:
            return None if stored is None else msgspec.msgpack.decode(stored, type=_Mark)
        except msgspec.DecodeError as error:
            raise DamagedStore(error) from error
