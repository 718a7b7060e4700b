"""Finds a key's series in the workers' checkpoints or by a replay, and explains each."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import msgspec

from cpmstream.config import Config, MonitorConfig
from cpmstream.config.kafka import required
from cpmstream.errors import UserError
from cpmstream.monitors import Monitor
from cpmstream.monitors.event import key_text
from cpmstream.monitors.identity import field_suffix
from cpmstream.monitors.peer_set import LEVEL_PREFIX
from cpmstream.oncall.in_force import InForce
from cpmstream.oncall.times import SECOND
from cpmstream.operations import explanation
from cpmstream.operations.standing import Standing, standing_of
from cpmstream.operations.topics import decoded, newest
from cpmstream.replay.engine import Replay
from cpmstream.replay.script import Script
from cpmstream.replay.session import Source
from cpmstream.report.published import PublishedEvent, PublishedIncident
from cpmstream.streaming.inputs import lay_out
from cpmstream.streaming.partition.storage import deltas
from cpmstream.streaming.partition.storage.changelog import series_prefix
from cpmstream.streaming.topics.reset_command import key_bytes

MOST_SERIES = 50
"""Of one key under one monitor."""


class Wanted(NamedTuple):
    key: bytes
    field: bytes | None
    """Without it, all the key's fields."""

    @classmethod
    def typed(cls, key: str, field: str | None) -> "Wanted":
        return cls(key_bytes(key), None if field is None else key_bytes(field))

    def test(self, monitor: MonitorConfig) -> Callable[[bytes], bool]:
        """Of the monitor's series."""
        stem = self.key + field_suffix(self.field or b"") * monitor.has_fields
        stems = stem, LEVEL_PREFIX + stem  # the second is that of a group of peers
        if monitor.has_fields and self.field is None:
            return lambda series: series.startswith(stems)
        return stems.__contains__


class Found(NamedTuple):
    standings: list[Standing]
    events: list[PublishedEvent]
    records: list[PublishedIncident]
    latest: int


async def checkpointed(config: Config, settings: MonitorConfig, wanted: Wanted) -> list[Standing]:
    """As of the last checkpoint that has them."""
    kafka, prefix, test = (
        required(config.kafka),
        series_prefix(settings.name),
        wanted.test(settings),
    )
    [topic] = [
        each.changelog for each in lay_out(kafka, config.monitors) if settings in each.monitors
    ]
    one = wanted.field is not None or not settings.has_fields

    def is_wanted(key: bytes) -> bool:
        series = deltas.series_of(key)
        return series.startswith(prefix) and test(series[len(prefix) :])

    found = await newest(kafka, topic, is_wanted, lambda key: one and key.startswith(prefix))
    # A series that moved when partitions were added may have left deltas behind.
    places = {key: record.partition for key, record in found.items()}
    records = [
        each for key, each in found.items() if places.get(deltas.series_of(key)) == each.partition
    ]
    whole = deltas.folded(
        (each.key, each.value) for each in sorted(records, key=lambda r: r.offset)
    )
    stored = [(key[len(prefix) :], envelope) for key, envelope in whole.items()]
    return await asyncio.to_thread(_standings, config, settings, stored)


def explain_group(
    config: Config,
    monitors: Sequence[MonitorConfig],
    wanted: Wanted,
    script: Script,
    history: Source,
    at: int | None,
) -> Iterator[str]:
    """What was published, and the series as checkpointed, or else as `history` gives them `at`."""
    kafka = required(config.kafka)

    async def read() -> Found:
        chosen = monitors if at is None else ()
        standings = [each for m in chosen for each in await checkpointed(config, m, wanted)]
        events = decoded(kafka, kafka.output_name, PublishedEvent, lambda r: r.key == wanted.key)
        records = decoded(kafka, kafka.incidents_name, PublishedIncident, lambda _: True)
        named = [each async for each in records if _may_name(each, key_text(wanted.key))]
        return Found(standings, [e async for e in events], named, round(time.time() * SECOND))

    found = asyncio.run(read())
    if at is not None:
        standings = _replayed(config, monitors, wanted, script, history, at).standings
        found = found._replace(standings=standings, latest=at)
    return _lines(config, wanted, found, script.in_force)


def explain_files(
    config: Config,
    monitors: Sequence[MonitorConfig],
    wanted: Wanted,
    script: Script,
    files: Source,
    at: int | None,
) -> Iterator[str]:
    """Every monitor is run, since they share the budget."""
    found = _replayed(config, config.monitors, wanted, script, files, None)
    if at is not None:
        standings = _replayed(config, config.monitors, wanted, script, files, at).standings
        found = found._replace(standings=standings, latest=at)
    names = {monitor.name for monitor in monitors}
    found = found._replace(standings=[each for each in found.standings if each.monitor in names])
    return _lines(config, wanted, found, script.in_force)


def _replayed(
    config: Config,
    monitors: Sequence[MonitorConfig],
    wanted: Wanted,
    script: Script,
    source: Source,
    until: int | None,
) -> Found:
    engine, events, latest = Replay(monitors, False, config.incidents, script), [], 0
    with closing(source(lambda _: None)) as chunks:
        for chunk in chunks:
            shares = chunk.shares
            if until is not None:
                shares = [
                    replace(s, observations=s.observations.select(s.observations.times <= until))
                    for s in shares
                ]
            latest = max([latest, *(int(s.observations.times.max(initial=0)) for s in shares)])
            events += [
                e for e in engine.apply(replace(chunk, shares=shares)) if e.key_bytes == wanted.key
            ]
    events += [event for event in engine.finish() if event.key_bytes == wanted.key]
    standings = []
    for monitor in monitors:
        test = wanted.test(monitor)
        standings += _standings(
            config, monitor, [p for p in engine.stored(monitor.name) if test(p[0])]
        )
    return Found(
        standings,
        msgspec.convert([event.to_dict() for event in events], list[PublishedEvent]),
        msgspec.convert([each.to_dict() for each in engine.incidents], list[PublishedIncident]),
        latest,
    )


def _standings(
    config: Config, settings: MonitorConfig, stored: Sequence[tuple[bytes, bytes]]
) -> list[Standing]:
    if not stored:
        return []
    monitor = Monitor(settings, incidents=config.incidents)
    found = (standing_of(monitor, *pair) for pair in sorted(stored)[:MOST_SERIES])
    return [each for each in found if each]


def _may_name(record: PublishedIncident, key: str) -> bool:
    wide = record.series_count > len(record.members)
    return wide or any(member.key[:100] == key[:100] for member in record.members)


def _lines(config: Config, wanted: Wanted, found: Found, in_force: InForce) -> Iterator[str]:
    if not found.standings:
        raise UserError(
            f"There is no series {key_text(wanted.key)!r}. Spell it as its events do: a key of "
            "several parts has | between them. Workers show a new one at their next checkpoint."
        )
    for number, standing in enumerate(found.standings):
        yield from [""] * bool(number)
        yield from explanation.lines(
            config, standing, found.events, found.records, in_force, found.latest
        )
