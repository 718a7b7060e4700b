"""What the two sides of a repartition ask Kafka, besides their own next batch."""

import asyncio
import contextlib
import time

import numpy as np
from aiokafka import TopicPartition
from numpy.typing import NDArray

from cpmstream.kafka.reader import Fetched, OutOfRange, Reader, Unavailable
from cpmstream.monitors.clock import order
from cpmstream.streaming.partition.repartition.inbox import Inbox
from cpmstream.streaming.watched_topic import WatchedTopic

_MOST_PEEKS = 4
_ENDS_SECONDS = 0.5
"""How often a worker asks where a source's partitions end."""


async def places(
    reader: Reader, tp: TopicPartition, fetched: Fetched, latest: int
) -> tuple[NDArray[np.int64], int]:
    """The places of a batch's records, and the place from which to go on."""
    times, offset = np.array(fetched.batch.records.times_ms, np.int64), fetched.batch.next_offset
    count = len(times)
    found, settled = order.places(times, count, latest)
    for _ in range(_MOST_PEEKS):
        if settled == count or offset >= fetched.end:
            break
        with contextlib.suppress(OutOfRange, Unavailable):
            ahead = (await reader.fetch(tp, offset, offset + 2 * order.LOOKAHEAD)).batch
            times = np.append(times, np.array(ahead.records.times_ms, np.int64))
            offset = ahead.next_offset
            found, settled = order.places(times, count, latest)
    # At the end a jump has had few records to confirm it, so what comes later is not held to it.
    if fetched.batch.next_offset >= fetched.end:
        return found, order.START
    return found, int(found[-1]) if count else latest


def note_ends(reader: Reader, watch: WatchedTopic, inbox: Inbox) -> None:
    """Tell the merges that wait for it where their sources end. One answer serves a worker."""
    now = time.monotonic()
    if not (mergers := [merger for merger in inbox.mergers.values() if merger.wants_ends(now)]):
        return
    count = max(len(merger.merge.sources) for merger in mergers)
    asked_at, answer = watch.source_ends or (0.0, None)
    if answer and answer.done():
        for merger in mergers:
            if len(answer.result()) >= len(merger.merge.sources):
                merger.barrier.note_ends(answer.result(), asked_at)
    stale = answer is None or (answer.done() and now - asked_at >= _ENDS_SECONDS)
    if stale and any(merger.wants_ends(now) for merger in mergers):
        sources = [TopicPartition(watch.input.source, number) for number in range(count)]
        watch.source_ends = now, asyncio.create_task(reader.end_offsets(sources))
