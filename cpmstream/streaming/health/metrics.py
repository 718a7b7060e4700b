"""A worker's snapshot in the text format of Prometheus. No label holds a series' key."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from cpmstream.formats.records import CODES
from cpmstream.streaming.health.snapshot import Snapshot

_EVENT_TYPES = ("change", "silence", "resumed", "breach", "cleared")

# The attribute or count that each comes from, its name, and its help.
_TOPIC_COUNTERS = (
    ("records", "records", "Records consumed."),
    ("tombstones", "tombstones", "Records with no value, which are passed over."),
    ("lost", "lost_offsets", "Offsets that retention deleted before they were read."),
)
_MONITOR_COUNTERS = (
    ("observations", "observations", "Observations that reached a detector."),
    ("skipped", "skipped_observations", "Null, NaN and other unusable values."),
    ("late", "late_observations", "Observations left out for coming late or twice."),
    ("implausible", "implausible_times", "Observations far from their partition's clock."),
    ("alone", "alone_observations", "Observations judged without peers, for lack of them."),
    ("outside", "out_of_range_observations", "Observations whose drivers were out of range."),
    ("created", "created_series", "Series seen for the first time."),
    ("restarted", "restarted_series", "Series started afresh since their monitor was edited."),
    ("expired", "expired_series", "Series forgotten after expire_after."),
)
_MONITOR_GAUGES = (
    ("series", "series", "Series in this worker's partitions."),
    ("hot_series", "hot_series", "Series held in memory."),
    ("hot_bytes", "hot_series_bytes", "The memory that hot series take."),
)
_INCIDENT_COUNTERS = (
    ("incidents", "incidents", "Incidents opened, whether or not they paged."),
    ("pages", "pages", "Incidents that paged."),
    ("findings", "signs", "Findings that reached the incident stage."),
    (
        "late",
        "late_signs",
        "Findings that came after their time, and counted as of when they came.",
    ),
    ("dropped", "dropped_signs", "Findings for which the incident stage had no room."),
)
_INCIDENT_GAUGES = (
    ("open", "open_incidents", "Incidents that have not ended."),
    ("pages_left", "pages_left", "The pages that the budget has saved up."),
    ("pages_per_day", "pages_per_day", "The budget."),
)
_PARTITION_GAUGES = (
    ("lag", "lag_offsets", "Offsets between the worker and the end of the partition."),
    ("checkpoint_age", "checkpoint_age_seconds", "The age of work that is in no checkpoint yet."),
)


def exposition(snapshot: Snapshot) -> bytes:
    return generate_latest(_Collector(snapshot))


@dataclass
class _Collector:
    snapshot: Snapshot

    def collect(self) -> Iterator[Metric]:
        healthy, ready = self.snapshot.problem is None, self.snapshot.waiting_for is None
        yield GaugeMetricFamily("cpmstream_healthy", "1 when /healthz passes.", healthy)
        yield GaugeMetricFamily("cpmstream_ready", "1 when /readyz passes.", healthy and ready)
        yield from self._topics()
        yield from self._monitors()
        yield from self._plugins()
        yield from self._incidents()
        yield from self._partitions()
        yield from ProcessCollector(registry=None).collect()

    def _topics(self) -> Iterator[Metric]:
        for source, name, about in _TOPIC_COUNTERS:
            family = _counter(name, about, "topic")
            for topic in self.snapshot.topics:
                family.add_metric([topic.name], getattr(topic, source))
            yield family
        # A counter that first appears at 1 shows no increase, so each starts at 0.
        family = _counter("rejections", "Records sent to the rejected topic.", "topic", "reason")
        for topic in self.snapshot.topics:
            for reason, count in (dict.fromkeys(CODES, 0) | topic.rejections).items():
                family.add_metric([topic.name, reason], count)
        yield family

    def _monitors(self) -> Iterator[Metric]:
        family = _counter("events", "Events published.", "monitor", "type")
        for monitor in self.snapshot.monitors:
            for kind in _EVENT_TYPES:
                family.add_metric([monitor.config.name, kind], monitor.events.get(kind, 0))
        yield family
        for source, name, about in _MONITOR_COUNTERS:
            family = _counter(name, about, "monitor")
            for monitor in self.snapshot.monitors:
                family.add_metric([monitor.config.name], monitor.counts.get(source, 0))
            yield family
        for source, name, about in _MONITOR_GAUGES:
            gauge = _gauge(name, about, "monitor")
            for monitor in self.snapshot.monitors:
                gauge.add_metric([monitor.config.name], getattr(monitor, source))
            yield gauge

    def _plugins(self) -> Iterator[Metric]:
        family = _counter("plugin_failures", "Calls of a plugin that failed.", "kind", "plugin")
        for labels, count in self.snapshot.plugin_failures.items():
            family.add_metric(labels, count)
        yield family

    def _incidents(self) -> Iterator[Metric]:
        if (status := self.snapshot.incidents) is None:
            return
        for source, name, about in _INCIDENT_COUNTERS:
            yield CounterMetricFamily(f"cpmstream_{name}", about, status.counts.get(source, 0))
        for source, name, about in _INCIDENT_GAUGES:
            if (value := getattr(status, source)) is not None:
                yield GaugeMetricFamily(f"cpmstream_{name}", about, value)

    def _partitions(self) -> Iterator[Metric]:
        for source, name, about in _PARTITION_GAUGES:
            gauge = _gauge(name, about, "topic", "partition")
            for each in self.snapshot.partitions:
                if (value := getattr(each, source)) is not None:
                    gauge.add_metric([each.topic, str(each.partition)], value)
            yield gauge
        gauge = _gauge("standby_hot", "1 while a hot standby keeps up.", "topic", "partition")
        for topic, partition, is_hot in self.snapshot.hot_standbys:
            gauge.add_metric([topic, str(partition)], is_hot)
        yield gauge


def _counter(name: str, about: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"cpmstream_{name}", about, labels=labels)


def _gauge(name: str, about: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"cpmstream_{name}", about, labels=labels)
