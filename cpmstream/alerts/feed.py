"""Reads one partition into a receiver's outbox: new events, and those of held series again."""

import logging
import time
from collections.abc import Iterator

import msgspec
from aiokafka import TopicPartition

from cpmstream.alerts.health import Status
from cpmstream.alerts.notice import Notice, Record, read_notice
from cpmstream.alerts.offset_metadata import OffsetMetadata
from cpmstream.alerts.outbox import Outbox
from cpmstream.alerts.receivers.receiver import Receiver
from cpmstream.kafka.batches import Batch
from cpmstream.kafka.reader import OutOfRange, Reader, label

log = logging.getLogger(__name__)

SURVEY_EVERY = 5.0
_MOST_LISTED = 20_000  # open alerts, past which no offset metadata would hold them


class Feed:
    """Lasts for one assignment of its partition."""

    def __init__(
        self,
        tp: TopicPartition,
        committed: int | None,
        reader: Reader,
        receiver: Receiver,
        outbox: Outbox,
        status: Status,
        metadata: OffsetMetadata | None = None,
    ) -> None:
        self.committed = committed
        self.metadata = metadata or OffsetMetadata()
        self._triggers = self.metadata.open
        self._tp = tp
        self._reader = reader
        self._receiver = receiver
        self._outbox = outbox
        self._status = status
        self._topic_id: str | None = None
        self._earlier: tuple[str | None, int] = None, 0
        self._start = committed or 0  # Events before it were delivered earlier, or are not wanted.
        self._position = self._end = self._final_lag = 0
        self._survey_at = 0.0

    @property
    def started(self) -> bool:
        return self._topic_id is not None

    @property
    def done(self) -> int:
        """The offset to commit, once it has started."""
        waiting = self._outbox.first_offset(self._tp.partition)
        read = max(self._start, self._position)
        return read if waiting is None else min(waiting, read)

    @property
    def lag(self) -> int:
        return max(self._end - self.done, 0)

    @property
    def rereading(self) -> bool:
        """Whether the receiver has yet to `remember` some of what was delivered earlier."""
        return self._position < self._start

    def marked(self, now: float) -> OffsetMetadata:
        """What to commit with `done`."""
        metadata = msgspec.structs.replace(self.metadata, at=round(now, 3))
        if self.rereading:
            return metadata
        alerts, own = self._receiver.selection.open.values(), self._tp.partition
        if len(alerts) > _MOST_LISTED:
            return msgspec.structs.replace(metadata, steps=None)
        return metadata.with_open(each.offset for each in alerts if each.latest.partition == own)

    def close(self) -> None:
        self._final_lag = self.lag
        self._outbox.drop(self._tp.partition)

    def succeed(self, earlier: "Feed") -> None:
        """Deleting a topic takes the group's offsets with it, so only a feed before knows of it."""
        if self.committed is None:
            self._earlier = earlier._topic_id, earlier._final_lag

    async def fill(self) -> bool:
        """Read what the outbox has room for. Says whether there was anything."""
        if time.monotonic() >= self._survey_at:
            await self._survey()
        if self._outbox.held[self._tp.partition].round_at == self._position:
            self._outbox.end_round(self._tp.partition)
        try:
            return await self._read_new() | await self._read_again()
        except OutOfRange:
            self._survey_at = 0.0
            return False

    async def _survey(self) -> None:
        """Compare what is needed with what the topic has, even while the outbox is full."""
        topic_id = (await self._reader.describe(self._tp)).id
        first = await self._reader.first_offset(self._tp)
        end = await self._reader.end_offset(self._tp, settled=True)
        if not self.started:
            self._begin(first, end)
        needed = max(self._start, self._position)
        # A position can lie past an open transaction, but never past the very end.
        shortened = needed > end and needed > await self._reader.end_offset(self._tp)
        known_id, waiting = (self._topic_id, self.lag) if self.started else self._earlier
        if shortened or known_id not in (None, topic_id):
            self._begin_again(first, waiting)
        else:
            self._skip_deleted(needed, first)
        self._topic_id, self._end = topic_id, end
        self._survey_at = time.monotonic() + SURVEY_EVERY

    def _begin(self, first: int, end: int) -> None:
        if self.committed is None:
            self._start = end if self._receiver.config.start_from == "latest" else first
        again = bool(self._triggers) or self._receiver.keeps_history or self.metadata.at > 0
        if self._triggers and min(self._triggers) < first:  # retention has taken one
            self._triggers = None
        if self._triggers is not None:
            self._position = min([*self._triggers, self._start])
        else:
            self._position = min(first, self._start) if again else self._start

    def _begin_again(self, first: int, waiting: int) -> None:
        log.error(
            "%s was created again or has lost its end, so %s may have missed events. "
            "It is read from its beginning",
            label(self._tp),
            self._receiver.name,
        )
        self._status.lost += waiting
        self._outbox.drop(self._tp.partition)
        self._start, self._position, self.committed = first, first, None

    def _skip_deleted(self, needed: int, first: int) -> None:
        held = self._outbox.held[self._tp.partition]
        needed = needed if held.oldest is None else min(needed, held.oldest)
        if needed < first:
            log.error(
                "Retention deleted offsets %d to %d of %s, so %s has lost up to %d events",
                needed,
                first - 1,
                label(self._tp),
                self._receiver.name,
                first - needed,
            )
            self._status.lost += first - needed
        held.cut(first)
        self._position = max(self._position, first)

    async def _read_new(self) -> bool:
        if self._outbox.room <= 0:
            return False
        before = self._position
        fetched = await self._reader.fetch(self._tp, before)
        if fetched.topic_id != self._topic_id:
            raise OutOfRange
        self._end = fetched.end
        for offset, notice in self._notices(fetched.batch):
            if self._outbox.room <= 0:
                self._position = offset
                break
            if notice is None and offset >= self._start:
                self._status.unreadable += 1
                place = f"offset {offset} of {label(self._tp)}"
                what = "an event" if self._receiver.sends == "events" else "an incident"
                log.warning("The record at %s is not %s, and is passed over", place, what)
            elif notice and offset >= self._start:
                if notice.published >= self.metadata.since:
                    self._outbox.add(notice)
            elif notice and self._receiver.selection.was_sent(notice, self._triggers):
                self._receiver.remember(notice)
        else:
            self._position = fetched.batch.next_offset
        return self._position > before

    async def _read_again(self) -> bool:
        held = self._outbox.held[self._tp.partition]
        held.start_round(time.monotonic())
        if (before := held.round_at) is None:
            return False
        if before < self._position and self._outbox.room_again > 0:
            batch = (await self._reader.fetch(self._tp, before, self._position)).batch
            for offset, notice in self._notices(batch):
                if self._outbox.room_again <= 0:
                    held.round_at = offset
                    break
                if notice:
                    self._outbox.add_again(notice)
            else:
                held.round_at = batch.next_offset
        return held.round_at != before

    def _notices(self, batch: Batch) -> Iterator[tuple[int, Notice | None]]:
        """What the receiver may want, and None for each record that cannot be read."""
        selection, records = self._receiver.selection, batch.records
        rows = zip(records.values, batch.offsets.tolist(), records.times_ms, strict=True)
        for value, offset, timestamp in rows:
            record = Record(value, self._tp.partition, offset, int(timestamp))
            notice = read_notice(record, selection.expected)
            if notice is None or offset < self._start or selection.may_want(notice.event):
                yield offset, notice
