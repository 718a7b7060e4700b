"""A receiver that goes from incidents to events, or back, gets its resolves and nothing old."""

import asyncio
import logging
import time

from aiokafka import TopicPartition
from msgspec.structs import replace

from cpmstream.alerts.notice import Notice, Record, read_notice, withdrawn
from cpmstream.alerts.offset_metadata import OffsetMetadata
from cpmstream.alerts.receivers.receiver import Receiver, Refused
from cpmstream.kafka.reader import Reader

log = logging.getLogger(__name__)

_CONFIRM_EVERY = 0.25


class Handover:
    """`former` is the same receiver, as it would be on `topic`, which it does not follow now."""

    def __init__(self, reader: Reader, group: str, topic: str, former: Receiver) -> None:
        self._reader, self._group, self._topic, self._former = reader, group, topic, former
        self._commits: dict[TopicPartition, tuple[int, OffsetMetadata]] | None = None
        self._started = time.time()

    async def amended(self, own: OffsetMetadata | None) -> OffsetMetadata:
        """The metadata to go on with, in place of the one that was committed, if any was."""
        others = [metadata for _, metadata in (await self._committed()).values()]
        left = max((each.at for each in others), default=0.0)
        if own is None:  # An earlier release did not note when it stopped.
            return OffsetMetadata(
                since=left or self._started * bool(others), settled=not others, steps=[]
            )
        if left <= own.since:
            return replace(own, settled=own.settled or not others)
        resolved = left > own.at and any(each.settled for each in others)
        return replace(own, since=left, settled=False, steps=[] if resolved else own.steps)

    async def resolve_all(self) -> None:
        """May be called again after a failure."""
        former = self._former
        for tp, (offset, metadata) in list((await self._committed()).items()):
            former.forget()
            if metadata.open != frozenset():
                await self._recall(tp, offset, metadata.open)
            for open_alert in list(former.selection.open.values()):
                await resolve(former, open_alert.latest)
            while former.unconfirmed():
                if not await former.confirm():
                    await asyncio.sleep(_CONFIRM_EVERY)

    async def close(self) -> None:
        await self._former.close()

    async def _recall(self, tp: TopicPartition, stop: int, known: frozenset[int] | None) -> None:
        selection, first = self._former.selection, await self._reader.first_offset(tp)
        stop = min(stop, await self._reader.end_offset(tp, settled=True))
        known = None if known and min(known) < first else known
        async for batch in self._reader.batches(tp, min(known or [first]), stop):
            for value, offset in zip(batch.records.values, batch.offsets.tolist(), strict=True):
                notice = read_notice(Record(value, tp.partition, offset, 0), selection.expected)
                if notice and selection.was_sent(notice, known):
                    self._former.remember(notice)

    async def _committed(self) -> dict[TopicPartition, tuple[int, OffsetMetadata]]:
        if self._commits is None:
            numbers = sorted((await self._reader.refresh())[self._topic].leaders)
            partitions = [TopicPartition(self._topic, number) for number in numbers]
            found = {tp: await self._reader.group_offset(self._group, tp) for tp in partitions}
            self._commits = {tp: (c[0], OffsetMetadata.read(c[1])) for tp, c in found.items() if c}
        return self._commits


async def resolve(receiver: Receiver, latest: Notice) -> None:
    """End an alert whose own end will never come."""
    notice = withdrawn(latest, time.time())
    try:
        await receiver.send([notice])
        log.info("Sent to %s: %s", receiver.name, notice.event.summary)
    except Refused as refusal:
        log.error("%s refused to resolve %s: %s", receiver.name, latest.event.id, refusal)
    receiver.remember(notice)
