"""The health checks and metrics of `notify`. Neither holds a URL, a header or a series' key."""

import contextlib
import logging
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import dataclass, field

from aiohttp import web
from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from cpmstream.web import listen, scraped, verdict

log = logging.getLogger(__name__)

# The attribute of `Status` that each comes from, its name, and its help.
_COUNTERS = (
    ("sent", "sent_events", "Events, or records of incidents, that the receiver accepted."),
    ("failed_requests", "failed_requests", "Requests that failed, other than by a refusal."),
    ("refusals", "refusals", "Times that the receiver refused an event."),
    ("given_up", "given_up_events", "Events that were refused until they were given up."),
    ("lost", "lost_offsets", "Offsets that were deleted before they were delivered."),
    ("unreadable", "unreadable_records", "Records that are not what their topic should hold."),
)


@dataclass(slots=True)
class Status:
    """How delivery to one receiver is going."""

    name: str
    waiting_for: str | None = None
    """What keeps it from reading the topic."""
    failure: str | None = None
    """Why the last request failed."""
    refusing: str | None = None
    """Its answer, while it refuses one request after another."""
    active_at: float | None = None
    """When its loop last made a turn, by the monotonic clock."""
    lags: dict[int, int] = field(default_factory=dict)
    held: int = 0
    sent: int = 0
    failed_requests: int = 0
    refusals: int = 0
    given_up: int = 0
    lost: int = 0
    unreadable: int = 0

    @property
    def obstacle(self) -> str | None:
        if self.waiting_for:
            return f"{self.name} is waiting for {self.waiting_for}"
        if self.failure:
            return f"cannot send to {self.name}: {self.failure}"
        return self.refusing and f"{self.name} refuses every request: {self.refusing}"


class Health:
    def __init__(self, statuses: Sequence[Status], stuck_after: float) -> None:
        self._statuses = statuses
        self._stuck_after = stuck_after

    @contextlib.asynccontextmanager
    async def serve(self, bind: str) -> AsyncIterator[str]:
        probes = {"/healthz": self._health, "/readyz": self._readiness, "/metrics": self._metrics}
        async with listen(bind, "--bind", probes=probes) as url:
            log.info("Health checks and metrics are on %s", url)
            yield url

    def collect(self) -> Iterator[Metric]:
        healthy = self._problem() is None
        yield GaugeMetricFamily("cpmstream_notify_healthy", "1 when /healthz passes.", healthy)
        ready = _gauge("ready", "1 while it reads the topic and the receiver accepts.")
        held = _gauge("held_series", "Series or incidents that wait behind a refused record.")
        lag = _gauge("lag_offsets", "Offsets from the first undelivered event on.", "partition")
        for status in self._statuses:
            ready.add_metric([status.name], healthy and status.obstacle is None)
            held.add_metric([status.name], status.held)
            for partition, offsets in status.lags.items():
                lag.add_metric([status.name, str(partition)], offsets)
        yield from (ready, held, lag)
        for source, name, about in _COUNTERS:
            counter = CounterMetricFamily(f"cpmstream_notify_{name}", about, labels=["receiver"])
            for status in self._statuses:
                counter.add_metric([status.name], getattr(status, source))
            yield counter
        yield from ProcessCollector(registry=None).collect()

    def _problem(self) -> str | None:
        """Only what a restart can mend: an outage of Kafka or of a receiver is not."""
        for status in self._statuses:
            if status.active_at and time.monotonic() - status.active_at > self._stuck_after:
                return f"delivery to {status.name} is stuck"
        return None

    async def _health(self, _: web.Request) -> web.Response:
        return verdict(self._problem())

    async def _readiness(self, _: web.Request) -> web.Response:
        obstacles = "\n".join(filter(None, (status.obstacle for status in self._statuses)))
        return verdict(self._problem() or obstacles or None)

    async def _metrics(self, _: web.Request) -> web.Response:
        return scraped(generate_latest(self))


def _gauge(name: str, about: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"cpmstream_notify_{name}", about, labels=["receiver", *labels])
