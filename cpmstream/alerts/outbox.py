"""The events that one receiver has yet to accept, and when to try each again."""

import logging
import random
import time
from collections import defaultdict
from dataclasses import dataclass
from itertools import chain, takewhile

from cpmstream.alerts.health import Status
from cpmstream.alerts.held import HeldSeries, Hold
from cpmstream.alerts.notice import Notice
from cpmstream.alerts.receivers.receiver import Receiver, Refused, Undelivered

log = logging.getLogger(__name__)

CAPACITY = 500
MOST_HELD = 1_000_000
FIRST_DELAY = 0.5
LONGEST_DELAY = 30.0
REFUSALS = 5
_LONGEST_FLUSH = 2.0  # offsets are committed between flushes, and a crash repeats what is not


@dataclass(slots=True, eq=False)
class _Delivery:
    notice: Notice
    refusals: int = 0
    accepted_before: int = 0
    alone: bool = False
    """Only a request of its own shows whether this event is the one that is refused."""


class Outbox:
    """Delivers at least once, and the events of one series in order.

    To the outbox, an incident is a series and its records are the events.

    A refused event leaves memory, and its series is `held` until the event is read and added again.
    New events and those added again take turns, so that neither can keep the others waiting.

    Any failure is retried for ever, with one exception: an event that the receiver keeps refusing
    while it accepts others is given up, or it would hold back the consumer group for good.

    A receiver that refuses one request after another may object to its settings, such as a routing
    key, and not to the events. It counts as failing, and is only probed until it accepts one.
    """

    def __init__(self, receiver: Receiver, status: Status) -> None:
        self.held: defaultdict[int, HeldSeries] = defaultdict(HeldSeries)
        """By partition."""
        self._receiver = receiver
        self._status = status
        self._new: list[_Delivery] = []
        self._again: list[_Delivery] = []
        self._turns = [self._new, self._again]
        self._accepted = 0
        self._failures = 0
        self._not_before = 0.0
        self._refusals_in_a_row = 0
        self._next_probe_at = 0.0

    @property
    def room(self) -> int:
        """For new events."""
        return min(CAPACITY, MOST_HELD - self.held_count) - len(self._new)

    @property
    def room_again(self) -> int:
        return CAPACITY - len(self._again)

    @property
    def held_count(self) -> int:
        return sum(map(len, self.held.values()))

    def add(self, notice: Notice) -> None:
        """An event that is read for the first time."""
        if notice.event.series not in self.held[notice.partition]:
            self._new.append(_Delivery(notice))

    def add_again(self, notice: Notice) -> None:
        """An event that a round for the held series reads."""
        if hold := self.held[notice.partition].due(notice.event.series, notice.offset):
            refusals = hold.refusals if notice.offset == hold.offset else 0
            self._again.append(_Delivery(notice, refusals, hold.accepted_before, refusals > 0))

    def end_round(self, partition: int) -> None:
        """The round has read all that there is. It ends once that has been tried."""
        if all(delivery.notice.partition != partition for delivery in self._again):
            self.held[partition].end_round()

    def drop(self, partition: int) -> None:
        self.held.pop(partition, None)
        for queue in self._turns:
            queue[:] = [delivery for delivery in queue if delivery.notice.partition != partition]
        if not any(self._turns):
            self._status.failure = None

    def first_offset(self, partition: int) -> int | None:
        """No event of the partition before it is undelivered. None if none is."""
        queued = (delivery.notice for queue in self._turns for delivery in queue)
        notices = chain(queued, self._receiver.unconfirmed())
        offsets = [notice.offset for notice in notices if notice.partition == partition]
        if (oldest := self.held[partition].oldest) is not None:
            offsets.append(oldest)
        return min(offsets, default=None)

    async def flush(self) -> None:
        """Send events until the receiver fails or time is up."""
        until = time.monotonic() + _LONGEST_FLUSH
        if not self.held_count:
            self._forget_refusals()
        while self._not_before <= time.monotonic() < until:
            try:
                if await self._receiver.confirm():
                    self._answered()
                elif ready := [queue for queue in self._turns if queue and self._may_go(queue[0])]:
                    if ready[0] is self._turns[0]:
                        self._turns.reverse()
                    await self._send_first(ready[0])
                else:
                    return
            except Undelivered as failure:
                self._failed(failure)

    def _may_go(self, delivery: _Delivery) -> bool:
        """Between probes, what may still bring the event nearer to its delivery or its giving up.

        A new event may be the first to be accepted. But a service with a rate limit is not sent a
        whole backlog to find that out.
        """
        if time.monotonic() >= self._next_probe_at:
            return True
        if delivery.refusals:
            return self._accepted > delivery.accepted_before
        return not self._receiver.interval or self.held_count < REFUSALS

    async def _send_first(self, queue: list[_Delivery]) -> None:
        selection = self._receiver.selection
        if not selection.wants(queue[0].notice.event):
            del queue[0]
            return
        together = takewhile(
            lambda each: not each.alone and selection.matches(each.notice.event),
            queue[: self._receiver.batch],
        )
        deliveries, refusal = list(together) or queue[:1], None
        try:
            await self._receiver.send([delivery.notice for delivery in deliveries])
        except Refused as error:
            refusal = error
        self._answered()
        if queue[: len(deliveries)] != deliveries:  # a rebalance has dropped them
            return
        if refusal is None:
            del queue[: len(deliveries)]
            self._delivered(deliveries)
        elif len(deliveries) == 1:
            self._refused(queue, refusal)
        else:
            for delivery in deliveries:
                delivery.alone = True

    def _answered(self) -> None:
        if self._failures:
            log.info("%s is answering again", self._receiver.name)
        self._failures, self._status.failure = 0, None

    def _forget_refusals(self) -> None:
        self._refusals_in_a_row, self._next_probe_at, self._status.refusing = 0, 0.0, None

    def _count_refusal(self, refusal: Refused) -> None:
        self._status.refusals += 1
        self._refusals_in_a_row += 1
        if (probes := self._refusals_in_a_row - REFUSALS + 1) > 0:
            self._next_probe_at = time.monotonic() + _backoff(probes)
            self._status.refusing = str(refusal)
        if probes == 1:
            log.warning("%s refuses every request: %s", self._receiver.name, refusal)

    def _delivered(self, deliveries: list[_Delivery]) -> None:
        self._accepted += 1
        self._forget_refusals()
        self._status.sent += len(deliveries)
        for delivery in deliveries:
            self._receiver.remember(delivery.notice)
            log.info("Sent to %s: %s", self._receiver.name, delivery.notice.event.summary)

    def _failed(self, failure: Undelivered) -> None:
        self._failures += 1
        self._status.failure = str(failure)
        self._status.failed_requests += 1
        delay = max(_backoff(self._failures), failure.retry_after)
        self._not_before = time.monotonic() + delay
        log.warning(
            "Cannot send to %s: %s. Next try in %.1f s", self._receiver.name, failure, delay
        )

    def _refused(self, queue: list[_Delivery], refusal: Refused) -> None:
        delivery = queue.pop(0)
        notice, refusals = delivery.notice, delivery.refusals + 1
        accepted_before = delivery.accepted_before if delivery.refusals else self._accepted
        self._count_refusal(refusal)
        noun = "event" if self._receiver.sends == "events" else "incident"
        what = (
            f"{self._receiver.name} refused the {noun} {notice.event.id} at offset "
            f"{notice.offset} of partition {notice.partition}: {refusal}"
        )
        if refusals >= REFUSALS and self._accepted > accepted_before:
            log.error("%s. It accepts others, so this one is given up", what)
            self._status.given_up += 1
            return
        if refusals == 1:
            log.warning("%s. It will be tried again", what)
        series, partition = notice.event.series, notice.partition
        not_before = time.monotonic() + _backoff(refusals)
        self.held[partition].add(series, Hold(notice.offset, refusals, accepted_before, not_before))
        # All that is in memory of one series is in one queue.
        queue[:] = [
            each
            for each in queue
            if each.notice.event.series != series or each.notice.partition != partition
        ]


def _backoff(failures: int) -> float:
    """Doubles with each failure. The jitter keeps several senders from trying in step."""
    return min(FIRST_DELAY * 2 ** min(failures - 1, 20), LONGEST_DELAY) * random.uniform(0.8, 1)
