"""The `Status` of a running app."""

import time
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Protocol

import msgspec

from cpmstream.config import plugins
from cpmstream.config.kafka import KafkaConfig
from cpmstream.monitors import UnreadableState
from cpmstream.monitors.identity import Identity
from cpmstream.streaming.health.snapshot import (
    FoundSeries,
    MonitorStatus,
    PartitionStatus,
    Snapshot,
    TopicStatus,
)
from cpmstream.streaming.partition.held_series import HeldSeries
from cpmstream.streaming.partition.owner import Owner
from cpmstream.streaming.partition.storage.database import DamagedStore
from cpmstream.streaming.watched_topic import WatchedTopic
from cpmstream.streaming.worker import Worker

_RATE_SECONDS = 5.0
_MOST_FIELDS = 200  # of one key that are shown, under one monitor


class Running(Protocol):
    runtime: Worker | None
    recent_events: deque[bytes]

    @property
    def kafka(self) -> KafkaConfig: ...


class AppStatus:
    def __init__(self, app: Running) -> None:
        self._app = app
        self._started = time.monotonic()
        self._samples = deque([(self._started, 0)])

    def snapshot(self) -> Snapshot:
        worker, group = self._app.runtime, self._app.kafka.group
        uptime = time.monotonic() - self._started
        if worker is None:
            return Snapshot(group, uptime, waiting_for="the start")
        watches, owners = worker.watches.values(), list(worker.owners.values())
        return Snapshot(
            group,
            uptime,
            problem=worker.watchdog.problem,
            waiting_for=worker.waiting_for,
            rate=self.sample(),
            monitors=[each for watch in watches for each in _monitors(watch, owners)],
            topics=[_topic(watch) for watch in watches],
            partitions=[_partition(owner) for owner in sorted(owners, key=lambda o: o.tp)],
            hot_standbys=[
                (tp.topic, tp.partition, each.is_hot)
                for tp, each in worker.standbys.items()
                if each.is_wanted_hot
            ],
            recent_events=[msgspec.json.decode(each) for each in self._app.recent_events],
            incidents=worker.incident_status,
            plugin_failures=dict(plugins.failures),
        )

    def sample(self) -> float:
        """Note the records so far, and give their recent rate. Call it about once a second."""
        watches = self._app.runtime.watches.values() if self._app.runtime else ()
        records = sum(watch.totals.records for watch in watches if not watch.input.internal)
        now, samples = time.monotonic(), self._samples
        if now - samples[-1][0] >= 0.5:
            samples.append((now, records))
        while len(samples) > 1 and now - samples[1][0] >= _RATE_SECONDS:
            samples.popleft()
        return (records - samples[0][1]) / max(now - samples[0][0], 1e-3)

    def look_up(self, key: bytes) -> list[FoundSeries]:
        found: list[FoundSeries] = []
        for (topic, partition), owner in (
            self._app.runtime.owners if self._app.runtime else {}
        ).items():
            if (state := owner.state) is not None:
                for monitor in state.series.sets:
                    found += _look_up(
                        state.series, key, FoundSeries(monitor, topic, partition, None)
                    )
        return found


def _look_up(held: HeldSeries, key: bytes, where: FoundSeries) -> Iterator[FoundSeries]:
    series = held.sets[where.monitor]
    identity = Identity(series.monitor.config)
    try:
        for each in held.series_of(where.monitor, key)[:_MOST_FIELDS]:
            field = identity.split(each)[1]
            try:
                if view := series.inspect(each):
                    yield replace(where, view=view, field=field)
            except UnreadableState as error:
                yield replace(where, problem=str(error), field=field)
    except DamagedStore as error:
        yield replace(where, problem=str(error))


def _monitors(watch: WatchedTopic, owners: list[Owner]) -> list[MonitorStatus]:
    states = [owner.state for owner in owners if owner.watch is watch and owner.state]
    found = []
    for monitor in watch.monitors:
        sets = [state.series.sets[monitor.name] for state in states]
        counts = Counter(watch.totals.counts[monitor.name])
        for series in sets:
            counts.update(asdict(series.counts))
        found.append(
            MonitorStatus(
                monitor.config,
                series=sum(state.series.count(monitor.name) for state in states),
                hot_series=sum(series.hot_count for series in sets),
                hot_bytes=sum(series.hot_bytes for series in sets),
                counts=dict(counts),
                events=dict(watch.totals.events[monitor.name]),
            )
        )
    return found


def _topic(watch: WatchedTopic) -> TopicStatus:
    totals = watch.totals
    rejections = dict(totals.rejections)
    return TopicStatus(
        watch.input.topic, totals.records, totals.tombstones, rejections, totals.lost
    )


def _partition(owner: Owner) -> PartitionStatus:
    position = owner.state.position if owner.state else None
    lag = None if position is None or owner.end is None else max(0, owner.end - position)
    age = 0.0 if owner.unsaved_since is None else time.monotonic() - owner.unsaved_since
    return PartitionStatus(owner.tp.topic, owner.tp.partition, position, lag, age)
