"""Receivers that take one event a request."""

import html
import re
from collections.abc import Sequence

import msgspec

from cpmstream.alerts.notice import Notice
from cpmstream.alerts.receiver import Receiver
from cpmstream.logs import printable

_LONGEST_TEXT = 1500
# After the @ of a mention, and in the middle of a Markdown link.
_MARKUP = re.compile(r"(?<=@)(?<![A-Za-z0-9]@)|(?<=\])(?=\()")
_ZERO_WIDTH_SPACE = "\u200b"


class Webhook(Receiver):
    """The event itself, byte for byte."""

    def body(self, notices: Sequence[Notice]) -> bytes:
        return notices[0].raw


class Chat(Receiver):
    """`{"text": ...}`, as the incoming webhooks of Slack and its likes take it."""

    def body(self, notices: Sequence[Notice]) -> bytes:
        event = notices[0].event
        text = event.summary[:_LONGEST_TEXT]
        if event.detected_at:
            text += f" (detected at {event.detected_at})"
        return msgspec.json.encode({"text": _inert(text)})


def _inert(text: str) -> str:
    """Keys come from devices. One such as `<!channel>` or `@all` must not call anyone."""
    return _MARKUP.sub(_ZERO_WIDTH_SPACE, html.escape(printable(text), quote=False))
