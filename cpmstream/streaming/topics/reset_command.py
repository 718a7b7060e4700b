"""`cpmstream reset`: asks whichever worker holds a series to start it afresh.

The request goes into every partition of the changelog, since only the producers of the source
topic know which partition a key is in.
"""

import asyncio
import contextlib
import os
import re
import uuid
from dataclasses import dataclass, field

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError

from cpmstream.config import Config
from cpmstream.config.kafka import KafkaConfig
from cpmstream.errors import UserError, suggestion
from cpmstream.kafka.connection import client_arguments, connected_admin
from cpmstream.kafka.reader import Reader, Unavailable, label
from cpmstream.monitors.event import key_text
from cpmstream.streaming.inputs import lay_out
from cpmstream.streaming.partition.storage.changelog import RESET_PREFIX, Reset, pack, unpack
from cpmstream.streaming.topics.provisioning import survey


@dataclass(slots=True)
class Outcome:
    found: set[str] = field(default_factory=set)
    """The monitors whose series has been reset."""
    unanswered: int = 0
    """Partitions whose worker has yet to reach the request."""


async def reset_series(
    config: Config,
    kafka: KafkaConfig,
    key: str,
    monitor: str | None,
    wait: float,
    only: str | None = None,
) -> Outcome:
    """The series starts afresh with the first record that is produced after this call.

    So do all the fields of the key, or `only` that one.
    """
    names = [each.name for each in config.monitors]
    if monitor is not None and monitor not in names:
        raise UserError(
            f"No monitor is named {monitor!r}. {suggestion(monitor, names)} "
            "To delete the series of a monitor that is gone, give --all in place of a key."
        )
    if only is not None and not any(
        m.has_fields for m in config.monitors if monitor in (None, m.name)
    ):
        raise UserError("--field is for a monitor whose value has a * or is a list of series.")
    wanted = key_bytes(key), None if only is None else key_bytes(only)
    arguments, inputs = client_arguments(kafka), lay_out(kafka, config.monitors)
    async with connected_admin(arguments) as admin:
        topics = (await survey(admin, kafka, inputs)).topics
    name = RESET_PREFIX + uuid.uuid4().hex.encode()
    requests: dict[TopicPartition, Reset] = {}
    followed = [topic for each in inputs for topic in (each.topic, each.changelog)]
    try:
        async with (
            Reader(arguments, followed) as reader,
            AIOKafkaProducer(**arguments, acks="all") as producer,
        ):
            for each in inputs:
                if not (chosen := [m.name for m in each.monitors if monitor in (None, m.name)]):
                    continue
                if each.changelog not in topics:
                    raise UserError(
                        f"Group {kafka.group} has no state for {chosen[0]!r}, so there is nothing "
                        "to reset. Check that this is the config that the workers run."
                    )
                for number in range(topics[each.changelog].partitions):
                    end = await reader.end_offset(TopicPartition(each.topic, number), settled=True)
                    request = Reset(monitors=chosen, key=wanted[0], field=wanted[1], before=end)
                    requests[TopicPartition(each.changelog, number)] = request
            outcome, answers = Outcome(unanswered=len(requests)), []
            for tp, request in requests.items():
                sent = await producer.send_and_wait(tp.topic, pack(request), name, tp.partition)
                answers.append((tp, sent.offset + 1))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    for tp, offset in answers:
                        outcome.found.update(await _answer(reader, tp, offset, name))
                        outcome.unanswered -= 1
            return outcome
    except (Unavailable, KafkaError) as error:
        raise UserError(f"Kafka did not take the request: {error!r}. Try again.") from None


def key_bytes(text: str) -> bytes:
    """Events spell a byte that is not UTF-8 as `\\xff`."""
    typed = os.fsencode(text)
    unescaped = re.sub(rb"\\x([0-9a-f]{2})", lambda match: bytes([int(match[1], 16)]), typed)
    return unescaped if key_text(unescaped) == text else typed


async def _answer(reader: Reader, tp: TopicPartition, offset: int, name: bytes) -> list[str]:
    while True:
        with contextlib.suppress(Unavailable):
            batch = (await reader.fetch(tp, offset)).batch
            for key, value in zip(batch.records.keys, batch.records.values, strict=True):
                if key == name and value is not None:
                    return unpack(value, Reset, label(tp)).found or []
            offset, moved = batch.next_offset, batch.next_offset > offset
            if moved:
                continue
        await asyncio.sleep(0.1)
