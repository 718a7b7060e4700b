"""Events and incidents as alerts of PagerDuty, through its Events API v2."""

import hashlib
from collections.abc import Sequence
from typing import Any

import msgspec

from cpmstream.alerts.notice import Content, Incident, Notice
from cpmstream.alerts.receivers.details import details, line, pairs
from cpmstream.alerts.receivers.receiver import PlainReceiver, Source
from cpmstream.config.notify import NotifyConfig

_LONGEST_SUMMARY = 1024
_LONGEST_NAME = 255
_KEY_LENGTH = 32


class PagerDuty(PlainReceiver):
    """A `trigger`, perhaps an `acknowledge`, and a `resolve`, all with the same `dedup_key`."""

    updates = False  # A trigger for an alert that someone has resolved would page again.
    interval = 0.5  # It takes 120 events a minute for an integration key,
    throttled_wait = 30.0  # and asks for this pause once they are spent.
    to_check = "kind, url and routing_key"

    def __init__(self, config: NotifyConfig, source: Source) -> None:
        super().__init__(config, source)
        self._key = (config.routing_key or "").strip()
        if len(self._key) != _KEY_LENGTH:  # No error, since other services copy this API.
            self.to_check += f", which is not {_KEY_LENGTH} characters long as PagerDuty's are"

    async def send(self, notices: Sequence[Notice]) -> None:
        content = notices[0].event
        if not (isinstance(content, Incident) and content.ack and content.opens):
            return await super().send(notices)
        if self.selection.first(content) is None:
            await super().send(notices)
        await self._post(msgspec.json.encode(self._request(content, "acknowledge")))

    def _request(self, content: Content, action: str) -> dict[str, Any]:
        key = line(f"{self.source.group}/{_identity(content)}", _LONGEST_NAME)
        return {"routing_key": self._key, "dedup_key": key, "event_action": action}

    def body(self, notices: Sequence[Notice]) -> bytes:
        content = notices[0].event
        request = self._request(content, "resolve" if content.closes else "trigger")
        if not content.closes:
            request |= {"client": "cpmstream", "payload": self._payload(content)}
            if link := self.source.link(content):
                request["client_url"] = link
                request["links"] = [{"href": link, "text": "See it in the cpmstream console"}]
        return msgspec.json.encode(request)

    def _payload(self, content: Content) -> dict[str, Any]:
        notes, labels = details(content), pairs(content.labels)
        if isinstance(content, Incident):
            paged, names, detected = content.page, {"source": labels}, content.at
        else:
            paged, names = False, {"source": content.key, "component": content.monitor}
            detected = content.detected_at
            notes |= {"field": line(content.field)} if content.field else {}
        names["source"] = names["source"].strip() or self.source.group
        names |= {"timestamp": detected} if detected else {}
        return {name: line(text, _LONGEST_NAME) for name, text in names.items()} | {
            "summary": line(content.summary, _LONGEST_SUMMARY),
            "severity": self.config.severity or ("critical" if paged else "warning"),
            "group": self.source.group,
            "class": content.type,
            "custom_details": notes | ({"labels": labels} if labels else {}),
        }


def _identity(content: Content) -> str:
    """A silence and its end have different ids, and a key can be longer than a `dedup_key`."""
    if isinstance(content, Incident) or not (content.opens or content.closes):
        return content.id
    series = msgspec.json.encode(content.series)
    return f"{'limit' if content.limit else 'silence'}/{hashlib.sha256(series).hexdigest()[:32]}"
