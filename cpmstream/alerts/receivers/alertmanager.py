"""Events and incidents as alerts of Prometheus Alertmanager, through its API v2."""

import math
import time
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice, takewhile
from typing import Any, NamedTuple

import msgspec

from cpmstream.alerts.notice import Content, Event, Incident, Notice
from cpmstream.alerts.receivers.details import details
from cpmstream.alerts.receivers.labels import alert_labels
from cpmstream.alerts.receivers.receiver import Receiver, Refused, Source
from cpmstream.config.notify import NotifyConfig
from cpmstream.logs import printable

_PATH = "/api/v2/alerts"
_BATCH = 64

# A silence must outlast any time that `notify` is down, so its alert ends far in the future.
_UNTIL_RESUMED = 10 * 365 * 86_400

# Each reminder renews it. An incident's labels can be lost with the record that had them, and
# then nothing else would end its alert.
_INCIDENT_LEASE = 86_400

# Alertmanager keeps the later of two ends, unless the new one is already past by its own clock.
_CLOCK_SKEW = 60

# From version 0.32, Alertmanager routes alerts in parallel, so of two versions of an alert that
# come close together, the earlier can be the one that it goes on notifying of. Its API does not
# show that. So the latest version is sent again, once those before it have had time to pass.
CONFIRM_AFTER = 1.0

_Identity = frozenset[tuple[str, str]]


class _Version(NamedTuple):
    alert: dict[str, Any]
    notice: Notice
    sent_at: float = 0.0


class Alertmanager(Receiver):
    """A change fires for `resolve_after`. A silence or an incident fires until its end is sent.

    An alert starts when it is sent, not at its event's time: one that is older than `group_wait`
    makes its group page at once, without the alerts that follow.

    Other labels would make another alert, so an alert keeps those of its first record.
    """

    def __init__(self, config: NotifyConfig, source: Source) -> None:
        super().__init__(config, source)
        self.keeps_history = True
        self.batch = _BATCH if self.sends == "events" else 1
        self._fixed = {**config.labels, "group": source.group}
        self._starts: dict[Hashable, float] = {}
        self._since = time.time()
        self._unconfirmed: dict[_Identity, _Version] = {}  # oldest first
        self._expiries = {
            monitor.name: expiry - (monitor.duration("silence") or 0)
            for monitor in source.monitors
            if (expiry := monitor.duration("expire_after"))
        }

    def _path(self, written: str) -> str:
        return written.rstrip("/").removesuffix(_PATH) + _PATH

    async def send(self, notices: Sequence[Notice]) -> None:
        versions, unconfirmed = self._versions(notices), self._unconfirmed
        await self._post(_encoded(versions.values()))
        for identity, version in versions.items():
            if self._alters_an_open_alert(version.notice):
                unconfirmed.pop(identity, None)
                unconfirmed[identity] = version._replace(sent_at=time.monotonic())

    def unconfirmed(self) -> list[Notice]:
        return [version.notice for version in self._unconfirmed.values()]

    async def confirm(self) -> bool:
        unconfirmed, latest = self._unconfirmed, time.monotonic() - CONFIRM_AFTER
        oldest = islice(unconfirmed.items(), _BATCH)
        due = dict(takewhile(lambda pair: pair[1].sent_at <= latest, oldest))
        if due:
            with suppress(Refused):  # It has accepted each of them once.
                await self._post(_encoded(due.values()))
        for identity in due:
            del unconfirmed[identity]
        return bool(due)

    def _alters_an_open_alert(self, notice: Notice) -> bool:
        """A change has only one version, and a reminder is no new one."""
        open_alert = self.selection.open.get(notice.event.series)
        reminds = open_alert is not None and open_alert.latest is notice
        return (notice.event.opens or notice.event.closes) and not reminds

    def _versions(self, notices: Sequence[Notice]) -> dict[_Identity, _Version]:
        """The last version of each alert."""
        now, versions = time.time(), {}
        firsts = {notice.event.series: self.selection.first(notice.event) for notice in notices}
        for notice in notices:
            content, first = notice.event, None
            if content.opens or content.closes:
                first = firsts[content.series]
                firsts[content.series] = None if content.closes else first or content
            alert = self._alert(notice, now)
            for labels in self._identities(content, first):
                versions[frozenset(labels.items())] = _Version(alert | {"labels": labels}, notice)
        return versions

    def forget(self) -> None:
        super().forget()
        self._starts, self._since, self._unconfirmed = {}, time.time(), {}

    def reminders(self) -> Iterator[Sequence[Notice]]:
        """Alertmanager holds alerts in memory alone, so its restart would end all that is open."""
        horizon, open_alerts = time.time() + self.config.resolve_seconds, self.selection.open
        for series in [
            s for s, each in open_alerts.items() if self._expires(each.latest) <= horizon
        ]:
            del open_alerts[series]
            self._starts.pop(series, None)
        latest = [open_alert.latest for open_alert in open_alerts.values()]
        return (latest[at : at + _BATCH] for at in range(0, len(latest), _BATCH))

    def _expires(self, notice: Notice) -> float:
        """When the workers forget a silent series. After that it never resumes."""
        if isinstance(notice.event, Incident) or notice.event.limit:
            return math.inf
        return notice.published + self._expiries.get(notice.event.monitor, math.inf)

    def _identities(self, content: Content, first: Content | None) -> Iterator[dict[str, str]]:
        yield (labels := alert_labels(first or content, self._fixed))
        if isinstance(content, Event) and content.closes and first is None:
            # Its silence has left the topic, and may be of a version whose events had no labels.
            bare = alert_labels(msgspec.structs.replace(content, labels={}), self._fixed)
            if bare != labels:
                yield bare

    def _alert(self, notice: Notice, now: float) -> dict[str, Any]:
        content = notice.event
        start, end = self._span(notice, now)
        link = self.source.link(content)
        return {
            "annotations": {"summary": printable(content.summary), **details(content)},
            "startsAt": _rfc3339(start),
            "endsAt": _rfc3339(end),
        } | ({"generatorURL": link} if link else {})

    def _span(self, notice: Notice, now: float) -> tuple[float, float]:
        content, soonest = notice.event, now + self.config.resolve_seconds
        if content.closes:
            # An end at the very start replaces the alert, whatever the clocks say, and is recent
            # enough not to cut `group_wait` short.
            end = max(now - _CLOCK_SKEW, self._starts.pop(content.series, 0))
            return end, end
        if not content.opens:
            return now, soonest
        # One that is older, or already open, may have been started by another process.
        if notice.published > self._since and not self.selection.first(content):
            self._starts.setdefault(content.series, now)
        lease = _INCIDENT_LEASE if isinstance(content, Incident) else _UNTIL_RESUMED
        return now, max(soonest, min(self._expires(notice), now + lease))


def _encoded(versions: Iterable[_Version]) -> bytes:
    return msgspec.json.encode([version.alert for version in versions])


def _rfc3339(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
