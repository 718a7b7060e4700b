"""The records of the actions topic."""

import re
from collections.abc import Mapping
from typing import Any, Literal

import msgspec

from cpmstream.config.loading.builder import build
from cpmstream.config.monitor import check_title
from cpmstream.config.section import Duration, Section
from cpmstream.config.units import seconds
from cpmstream.config.where import LabelFilter
from cpmstream.errors import UserError
from cpmstream.oncall.times import DAY, SECOND, read_time

MOST_BYTES = 16_384
LONGEST_MUTE = 31 * DAY
LONGEST = {"text": 500, "by": 100, "url": 500}

# The fields that each needs, and those that it may have.
_FIELDS = {
    "mute": (("name", "for"), ("where", "monitors", "text")),
    "unmute": (("name",), ("text",)),
    "note": (("text",), ("where", "url")),
    "ack": (("incident",), ()),
    "verdict": (("incident", "verdict"), ()),
}
_INCIDENT = re.compile(r"[0-9a-f]{16}")
_URL = re.compile(r"https?://[!-~]+")

Verdict = Literal["noise", "expected", "real"]


class Action(Section, frozen=True, kw_only=True, omit_defaults=True):
    action: Literal["mute", "unmute", "note", "ack", "verdict"]
    at: str
    """The event time from which it holds."""
    by: str | None = None
    name: str | None = None
    duration: Duration | None = msgspec.field(default=None, name="for")
    where: dict[str, Any] = {}  # noqa: RUF012 (msgspec copies it)
    monitors: list[str] | None = None
    text: str | None = None
    url: str | None = None
    incident: str | None = None
    verdict: Verdict | None = None

    def __post_init__(self) -> None:
        needed, optional = _FIELDS[self.action]
        given = {name for name, value in self.to_dict().items() if value not in ("", [])}
        takes = f"{self.action} takes {', '.join((*needed, *optional))}, at and by."
        if missing := [name for name in needed if name not in given]:
            raise UserError(f"{missing[0]} is missing. {takes}")
        if extra := sorted(given - {"action", "at", "by", *needed, *optional}):
            raise UserError(f"Remove {extra[0]}. {takes}")
        for name, longest in LONGEST.items():
            if len(getattr(self, name) or "") > longest:
                raise UserError(f"{name} takes up to {longest} characters.")
        if self.name is not None:
            check_title(self.name, "mute")
        if self.end - self.time > LONGEST_MUTE:
            raise UserError('for is at most "31d". Put a longer mute into the config.')
        if self.monitors == []:
            raise UserError("monitors is empty. Remove it to mute every monitor.")
        if self.url and not _URL.fullmatch(self.url):
            raise UserError("url must begin with http:// or https://, and have no spaces.")
        if self.incident is not None and not _INCIDENT.fullmatch(self.incident):
            raise UserError(
                f"incident = {self.incident!r:.60} is not an id, which has 16 hex digits."
            )
        LabelFilter(self.where)

    @property
    def time(self) -> int:
        return read_time(self.at, "at")

    @property
    def end(self) -> int:
        """Of a mute."""
        length = 0 if self.duration is None else seconds(self.duration, "for")
        return self.time + round(length * SECOND)

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(self)
        return fields

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


def read_action(record: bytes) -> Action:
    """Raises `UserError` with the reason."""
    if len(record) > MOST_BYTES:
        raise UserError(f"An action takes up to {MOST_BYTES:,} bytes.")
    try:
        return action_of(msgspec.json.decode(record, type=dict[str, Any]))
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise UserError(f"It is not a JSON object: {error}.") from None


def action_of(fields: Mapping[str, Any]) -> Action:
    """What is None is left out."""
    return build(Action, {name: value for name, value in fields.items() if value is not None})
