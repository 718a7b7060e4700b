"""`cpmstream reset --all`: deletes the series that a monitor has left behind.

The command does the work itself, since no worker may be reading that changelog any more. No worker
writes the keys of a monitor that it lacks, so their tombstones are plain records. The progress is
the owner's to write, so the command fences it; the owner then starts again from the changelog.
"""

import asyncio
import contextlib
from typing import Any

import msgspec
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError

from cpmstream.config import Config
from cpmstream.config.kafka import KafkaConfig
from cpmstream.errors import UserError, suggestion
from cpmstream.kafka.connection import client_arguments, connected_admin
from cpmstream.kafka.internals import never_create
from cpmstream.kafka.reader import Reader, Unavailable, label
from cpmstream.kafka.transactions import TransactionFailed, Transactions
from cpmstream.streaming.health.watchdog import Pulse
from cpmstream.streaming.inputs import lay_out, transactional_id
from cpmstream.streaming.partition.storage import deltas
from cpmstream.streaming.partition.storage.changelog import (
    PROGRESS_KEY,
    Progress,
    pack,
    series_prefix,
)
from cpmstream.streaming.topics.inventory import Inventory, last_progress, read_inventories

_TRIES = 10
_PIECE = 10_000


async def remove_series(config: Config, kafka: KafkaConfig, monitor: str) -> int:
    """Gives their number. Those that the config still uses are never touched."""
    arguments, inputs = client_arguments(kafka), lay_out(kafka, config.monitors)
    async with connected_admin(arguments) as admin:
        existing = set(await admin.list_topics())
    try:
        inventories = _holding(
            monitor, await read_inventories(arguments, kafka, inputs, existing), config
        )
        changelogs, count = [inventory.input.changelog for inventory in inventories], 0
        never_create(changelogs)
        async with (
            Reader(arguments, changelogs) as reader,
            AIOKafkaProducer(**arguments, acks="all") as producer,
        ):
            for inventory in inventories:
                for number, progress in sorted(inventory.progress.items()):
                    if _without(monitor, progress) != progress:
                        tp = TopicPartition(inventory.input.changelog, number)
                        count += await _write_tombstones(
                            reader, producer, tp, series_prefix(monitor)
                        )
                        name = transactional_id(
                            kafka, TopicPartition(inventory.input.topic, number)
                        )
                        await _remove_from_progress(arguments, reader, name, tp, monitor)
        return count
    except (Unavailable, KafkaError) as error:
        raise UserError(f"Kafka failed before the end: {error!r}. Try again.") from None


def _holding(monitor: str, inventories: list[Inventory], config: Config) -> list[Inventory]:
    left_over: dict[str, list[Inventory]] = {}
    for inventory in inventories:
        stored = {name for progress in inventory.progress.values() for name in progress.series}
        for name in stored - {each.name for each in inventory.input.monitors}:
            left_over.setdefault(name, []).append(inventory)
    if monitor in left_over:
        return left_over[monitor]
    if monitor in (each.name for each in config.monitors):
        raise UserError(
            f"Monitor {monitor!r} is in the config. Take it out, restart the workers, and try "
            "again. To start all its series afresh at once, rename it."
        )
    hint = suggestion(monitor, left_over) if left_over else "No monitor has left any."
    raise UserError(f"The group has no series of a monitor {monitor!r}. {hint}")


async def _write_tombstones(
    reader: Reader, producer: AIOKafkaProducer, tp: TopicPartition, prefix: bytes
) -> int:
    first, end = await reader.first_offset(tp), await reader.end_offset(tp, settled=True)
    alive: set[bytes] = set()
    async for batch in reader.batches(tp, first, end):
        for key, value in zip(batch.records.keys, batch.records.values, strict=True):
            if key and deltas.series_of(key).startswith(prefix):
                (alive.discard if value is None else alive.add)(key)
    keys = sorted(alive)
    for start in range(0, len(keys), _PIECE):
        piece = keys[start : start + _PIECE]
        await asyncio.gather(*[await producer.send(tp.topic, None, k, tp.partition) for k in piece])
    return sum(key.startswith(prefix) for key in keys)


async def _remove_from_progress(
    arguments: dict[str, Any], reader: Reader, name: str, tp: TopicPartition, monitor: str
) -> None:
    for _ in range(_TRIES):
        with contextlib.suppress(TransactionFailed):  # the owner took the partition back first
            async with Transactions(arguments, name, tp, Pulse(name)) as transactions:
                await transactions.fence()
                end = await reader.end_offset(tp)
                while await reader.end_offset(tp, settled=True) < end:
                    await asyncio.sleep(0.01)
                if progress := await last_progress(reader, tp):
                    entry = PROGRESS_KEY, pack(_without(monitor, progress))
                    await transactions.begin()
                    await transactions.write_state([entry])
                    await transactions.commit()
                return
    raise UserError(f"Cannot get a turn to write {label(tp)}. Stop the workers, and try again.")


def _without(monitor: str, progress: Progress) -> Progress:
    by_monitor = {
        field: {name: entry for name, entry in value.items() if name != monitor}
        for field, value in msgspec.structs.asdict(progress).items()
        if isinstance(value, dict) and field != "unsent"  # which is of another changelog's series
    }
    return msgspec.structs.replace(progress, **by_monitor)
