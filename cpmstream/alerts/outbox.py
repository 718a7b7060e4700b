"""The events that one receiver has yet to accept, and when to try each again."""

import logging
import random
import time
from collections.abc import Iterator
from dataclasses import dataclass

from cpmstream.alerts.notice import Notice
from cpmstream.alerts.receiver import Receiver, Refused, Undelivered

log = logging.getLogger(__name__)

CAPACITY = 500
FIRST_DELAY = 0.5
LONGEST_DELAY = 30.0
REFUSALS = 5
_LONGEST_FLUSH = 2.0  # offsets are committed between flushes, and a crash repeats what is not


@dataclass(slots=True, eq=False)
class _Letter:
    notice: Notice
    refusals: int = 0
    not_before: float = 0.0
    accepted_before: int = 0
    """How many requests the receiver had accepted when it first refused this one."""


class Outbox:
    """Delivers at least once, and the events of one series in order.

    Any failure is retried for ever, with one exception: an event that the receiver keeps refusing
    while it accepts others is given up, or it would hold back the consumer group for good.
    """

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._letters: dict[tuple[int, int], _Letter] = {}
        self._accepted = 0
        self._failures = 0
        self._not_before = 0.0

    @property
    def room(self) -> int:
        return CAPACITY - len(self._letters)

    def add(self, notice: Notice) -> None:
        self._letters[notice.partition, notice.offset] = _Letter(notice)

    def clear(self) -> None:
        self._letters.clear()

    def first_offset(self, partition: int) -> int | None:
        """The earliest event of a partition that is not delivered yet."""
        return min((at for part, at in self._letters if part == partition), default=None)

    async def flush(self) -> None:
        """Try each event that is due, until the receiver fails or time is up."""
        until = time.monotonic() + _LONGEST_FLUSH
        held: set[tuple[str, str]] = set()
        for letters in self._batches(held):
            if not self._not_before <= time.monotonic() < until:
                return
            try:
                await self._receiver.send([letter.notice for letter in letters])
            except Refused as refusal:
                held.update(letter.notice.event.series for letter in letters)
                for letter in letters:
                    self._refused(letter, refusal)
            except Undelivered as failure:
                self._failed(failure)
            else:
                self._delivered(letters)

    def _batches(self, held: set[tuple[str, str]]) -> Iterator[list[_Letter]]:
        batch = []
        for place, letter in list(self._letters.items()):
            series = letter.notice.event.series
            if time.monotonic() < letter.not_before:
                held.add(series)
            if series not in held and place in self._letters:  # a rebalance may have cleared it
                batch.append(letter)
            if len(batch) == self._receiver.batch:
                yield batch
                batch = []
        if batch:
            yield batch

    def _delivered(self, letters: list[_Letter]) -> None:
        if self._failures:
            log.info("%s is taking events again", self._receiver.name)
        self._failures = 0
        self._accepted += 1
        for letter in letters:
            if self._remove(letter):
                self._receiver.remember(letter.notice)
            log.info("Sent to %s: %s", self._receiver.name, letter.notice.event.summary)

    def _failed(self, failure: Undelivered) -> None:
        self._failures += 1
        delay = max(_backoff(self._failures), failure.retry_after)
        self._not_before = time.monotonic() + delay
        log.warning(
            "Cannot send to %s: %s. Next try in %.1f s", self._receiver.name, failure, delay
        )

    def _refused(self, letter: _Letter, refusal: Refused) -> None:
        notice = letter.notice
        if not letter.refusals:
            letter.accepted_before = self._accepted
        letter.refusals += 1
        letter.not_before = time.monotonic() + _backoff(letter.refusals)
        what = (
            f"{self._receiver.name} refused the event {notice.event.id} at offset "
            f"{notice.offset} of partition {notice.partition}: {refusal}"
        )
        if letter.refusals >= REFUSALS and self._accepted > letter.accepted_before:
            log.error("%s. It accepts others, so this one is given up", what)
            self._remove(letter)
        elif letter.refusals == 1:
            log.warning("%s. It will be tried again", what)

    def _remove(self, letter: _Letter) -> bool:
        place = letter.notice.partition, letter.notice.offset
        return self._letters.pop(place, None) is not None


def _backoff(failures: int) -> float:
    """Doubles with each failure. The jitter keeps several senders from trying in step."""
    return min(FIRST_DELAY * 2 ** min(failures - 1, 20), LONGEST_DELAY) * random.uniform(0.8, 1)
