"""Which monitors have series in which changelog, those that the config no longer uses included."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from cpmstream.config import MonitorConfig
from cpmstream.config.kafka import KafkaConfig
from cpmstream.errors import UserError
from cpmstream.kafka.reader import OutOfRange, Reader, Unavailable, label
from cpmstream.streaming.inputs import Input, inputs_among
from cpmstream.streaming.partition.storage.changelog import PROGRESS_KEY, Progress, unpack

_PATIENCE_SECONDS = 15.0
_TRIES = 40


@dataclass(slots=True)
class Inventory:
    """What one changelog holds, by the progress of its partitions."""

    input: Input
    progress: dict[int, Progress] = field(default_factory=dict)

    @property
    def series(self) -> Counter[str]:
        return sum((Counter(each.series) for each in self.progress.values()), Counter())

    def is_rekeyed(self, monitor: MonitorConfig) -> bool:
        paths = list(monitor.key_paths)
        return any(
            each.series.get(monitor.name) and each.keyed_by.get(monitor.name, paths) != paths
            for each in self.progress.values()
        )


async def read_inventories(
    arguments: dict[str, Any], kafka: KafkaConfig, inputs: list[Input], existing: set[str]
) -> list[Inventory]:
    """A changelog that the config does not use is left out if this user may not read it."""
    used = {each.changelog: each for each in inputs if each.changelog in existing}
    every = {each.changelog: each for each in inputs_among(kafka, existing)} | used
    if not every:
        return []
    inventories: dict[str, Inventory] = {}
    topics = [name for each in every.values() for name in (each.topic, each.changelog)]
    async with Reader(arguments, topics) as reader:
        known = await reader.refresh()
        for each in every.values():
            inventory = Inventory(each)
            try:
                await _read(reader, inventory, list(known[each.changelog].leaders))
            except UserError:
                if each.changelog in used:
                    raise
            # Group `a` with topic `b-c` has the same names as group `a-b` with topic `c`.
            ids = {progress.topic_id for progress in inventory.progress.values()}
            ours = bool(ids & {known[each.topic].id, ""})
            if each.changelog in used or (
                ours and (not each.internal or each.source in inventories)
            ):
                inventories[each.topic] = inventory
    return list(inventories.values())


async def review(
    arguments: dict[str, Any], kafka: KafkaConfig, inputs: list[Input], existing: set[str]
) -> tuple[list[str], list[str]]:
    """Warnings of series that an edit gives up, and notes on those that are left over."""
    try:
        async with asyncio.timeout(_PATIENCE_SECONDS):
            inventories = await read_inventories(arguments, kafka, inputs, existing)
    except (Unavailable, TimeoutError, KafkaError, UserError) as error:
        why = f"Waiting for {error}" if isinstance(error, Unavailable) else error
        return [f"Cannot tell whether the stored series fit this config. {why}".strip()], []
    return list(_given_up(inventories, inputs)), list(_left_over(inventories))


async def last_progress(reader: Reader, tp: TopicPartition) -> Progress | None:
    """Every transaction ends with it, so it is near the end."""
    first, end = await reader.first_offset(tp), await reader.end_offset(tp, settled=True)
    window = 2
    while end > first:
        start, found = max(first, end - window), None
        async for batch in reader.batches(tp, start, end):
            latest = dict(zip(batch.records.keys, batch.records.values, strict=True))
            found = latest.get(PROGRESS_KEY, found)
        if found:
            return unpack(found, Progress, label(tp))
        end, window = start, 8 * window
    return None


async def _read(reader: Reader, inventory: Inventory, partitions: list[int]) -> None:
    async def read(number: int) -> None:
        tp = TopicPartition(inventory.input.changelog, number)
        for tries_left in reversed(range(_TRIES)):
            try:
                if progress := await last_progress(reader, tp):
                    inventory.progress[number] = progress
                return
            except (Unavailable, OutOfRange):  # as just after another worker has created it
                if not tries_left:
                    raise Unavailable(label(tp)) from None
            await asyncio.sleep(0.25)

    for failure in await asyncio.gather(*map(read, partitions), return_exceptions=True):
        if failure:
            raise failure


def _given_up(inventories: list[Inventory], inputs: list[Input]) -> Iterator[str]:
    for each in inputs:
        home = next(
            (inventory for inventory in inventories if inventory.input is each), Inventory(each)
        )
        for monitor in each.monitors:
            name = monitor.name
            if home.is_rekeyed(monitor):
                yield f"The key of monitor {name!r} was edited, so its series start afresh."
            elif not home.series[name] and (count := sum(s.series[name] for s in inventories)):
                yield (
                    f"The topic, key or repartition of monitor {name!r} was edited, so its "
                    f"{count:,} series start afresh. Undo the edit to go on with them."
                )


def _left_over(inventories: list[Inventory]) -> Iterator[str]:
    for inventory in inventories:
        running = {monitor.name for monitor in inventory.input.monitors}
        for name, count in sorted(inventory.series.items()):
            if name not in running:
                yield (
                    f"{inventory.input.changelog} keeps {count:,} series of monitor {name!r} that "
                    "this config does not use. `cpmstream reset --all` deletes them."
                )
