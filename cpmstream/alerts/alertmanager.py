"""Events as alerts of Prometheus Alertmanager, through its API v2."""

import math
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import msgspec

from cpmstream.alerts.notice import Notice, Published
from cpmstream.alerts.receiver import Receiver
from cpmstream.config import MonitorConfig
from cpmstream.config.notify import NotifyConfig

_PATH = "/api/v2/alerts"

# A silence must outlast any time that `notify` is down, so its alert ends far in the future.
_UNTIL_RESUMED = 10 * 365 * 86_400

# Alertmanager keeps the later of two ends, unless the new one is already past by its own clock.
_CLOCK_SKEW = 60


class Alertmanager(Receiver):
    """A change fires for `resolve_after`. A silence fires until its series resumes or expires."""

    batch = 64
    keeps_history = True

    def __init__(self, config: NotifyConfig, group: str, monitors: Sequence[MonitorConfig]) -> None:
        super().__init__(config)
        base = self.url.path.rstrip("/").removesuffix(_PATH)
        self.url = self.url.with_path(base + _PATH).with_query(self.url.query)
        self._labels = {**config.labels, "group": group}
        self._silent: dict[tuple[str, str], Notice] = {}
        self._expiries = {
            monitor.name: expiry - (monitor.duration("silence") or 0)
            for monitor in monitors
            if (expiry := monitor.duration("expire_after"))
        }

    def body(self, notices: Sequence[Notice]) -> bytes:
        now = time.time()
        return msgspec.json.encode([self._alert(notice, now) for notice in notices])

    def remember(self, notice: Notice) -> None:
        if notice.event.type == "silence":
            self._silent[notice.event.series] = notice
        else:
            self._silent.pop(notice.event.series, None)

    def forget(self) -> None:
        self._silent = {}

    def reminders(self) -> Iterator[Sequence[Notice]]:
        """Alertmanager holds alerts in memory alone, so its restart would end every silence."""
        horizon = time.time() + self.config.resolve_seconds
        self._silent = {s: n for s, n in self._silent.items() if self._expires(n) > horizon}
        silent = list(self._silent.values())
        return (silent[at : at + self.batch] for at in range(0, len(silent), self.batch))

    def _expires(self, notice: Notice) -> float:
        """When the workers forget a silent series. After that it never resumes."""
        return notice.published + self._expiries.get(notice.event.monitor, math.inf)

    def _alert(self, notice: Notice, now: float) -> dict[str, Any]:
        event = notice.event
        labels = {**self._labels, "monitor": event.monitor, "key": event.key}
        past, end = now - _CLOCK_SKEW, now + self.config.resolve_seconds
        if event.type in ("silence", "resumed"):
            labels["alertname"] = "CpmstreamSilence"
            last = min(self._expires(notice), now + _UNTIL_RESUMED)
            end = past if event.type == "resumed" else max(end, last)
        else:
            # With its id among the labels, each event pages once, however often it is sent.
            labels |= {"alertname": "CpmstreamChange", "event_id": event.id}
            labels |= {"aspect": event.aspect or "", "direction": event.direction or ""}
        return {
            "labels": labels,
            "annotations": _annotations(event),
            "startsAt": _rfc3339(_start(event, past)),
            "endsAt": _rfc3339(end),
        }


def _annotations(event: Published) -> dict[str, str]:
    notes = {name: getattr(event, name) for name in ("summary", "changed_at", "detected_at")}
    for side, figures in (("before", event.before), ("after", event.after)):
        notes |= {f"{side}_{name}": (figures or {}).get(name) for name in ("level", "spread")}
    return {name: str(note) for name, note in notes.items() if note is not None}


def _start(event: Published, latest: float) -> float:
    """The event's time. Devices' clocks can be wrong, and no alert may start after its end."""
    try:
        return min(max(datetime.fromisoformat(event.detected_at or "").timestamp(), 0), latest)
    except (ValueError, OverflowError):
        return latest


def _rfc3339(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
