"""Receivers that take one record a request."""

import html
import re
from collections.abc import Sequence

import msgspec

from cpmstream.alerts.notice import Content, Incident, Notice
from cpmstream.alerts.receivers.receiver import PlainReceiver
from cpmstream.logs import printable

_LONGEST_TEXT = 1500
# After the @ of a mention, in the middle of a Markdown link, and after the scheme of a bare one.
_MARKUP = re.compile(r"(?<=@)(?<![A-Za-z0-9]@)|(?<=\])(?=\()|(?<=:)(?=//)")
_ZERO_WIDTH_SPACE = "\u200b"
_GOOGLE_CHAT = "chat.googleapis.com"  # It refuses a body with a field that it does not know.


class Webhook(PlainReceiver):
    """The record itself, byte for byte."""

    def body(self, notices: Sequence[Notice]) -> bytes:
        return notices[0].raw


class Chat(PlainReceiver):
    """`{"text": ...}`, as the incoming webhooks of Slack and its likes take it."""

    updates = False
    interval = 1.0  # Slack's limit. It may drop the messages of a longer burst.

    def body(self, notices: Sequence[Notice]) -> bytes:
        content = notices[0].event
        lines = _inert(_message(content)), _inert(_reason(content)), self.source.link(content)
        # Slack has no escape for the marks of bold, italics and code, so they are turned off.
        plain = {} if self.url.host == _GOOGLE_CHAT else {"mrkdwn": False}
        return msgspec.json.encode({"text": "\n".join(filter(None, lines)), **plain})


def _message(content: Content) -> str:
    text = content.summary[:_LONGEST_TEXT]
    if not isinstance(content, Incident):
        return text + _times(detected=content.detected_at)
    if content.opens and content.ack:
        return f"Acknowledged by {(content.ack.by or 'somebody')[:_LONGEST_TEXT]}: {text}"
    if content.opens:
        return f"{'Page' if content.page else 'Incident'}: {text}{_times(began=content.began_at)}"
    if content.merged_into:
        return f"Now part of a wider incident: {text}{_times(began=content.began_at)}"
    times = _times(began=content.began_at, ended=content.at)
    return f"{content.status.capitalize()}: {text}{times}"


def _reason(content: Content) -> str:
    if isinstance(content, Incident) and content.opens and content.decision and not content.ack:
        return content.decision.text[:_LONGEST_TEXT]
    return ""


def _times(**moments: str | None) -> str:
    known = [f"{what} at {moment}" for what, moment in moments.items() if moment]
    return f" ({', '.join(known)})" if known else ""


def _inert(text: str) -> str:
    """Keys come from devices. One such as `<!channel>` or `@all` must not call anyone."""
    return _MARKUP.sub(_ZERO_WIDTH_SPACE, html.escape(printable(text), quote=False))
