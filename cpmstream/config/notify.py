"""The `[[notify]]` tables: where `cpmstream notify` sends pages and events."""

import re
from typing import Any, Literal
from urllib.parse import urlsplit

from msgspec.structs import force_setattr

from cpmstream.config import plugins
from cpmstream.config.kafka import check_name
from cpmstream.config.mute import check_monitors
from cpmstream.config.section import Duration, Section
from cpmstream.config.units import seconds
from cpmstream.config.where import LabelFilter
from cpmstream.errors import UserError

_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_LABEL_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_KINDS = ("alertmanager", "pagerduty", "webhook", "chat")
_PAGERDUTY_URL = "https://events.pagerduty.com/v2/enqueue"
OWN_LABELS = ("alertname", "group", "monitor", "key", "aspect", "direction", "event_id")

Send = Literal["pages", "incidents", "events"]


class NotifyConfig(Section, frozen=True, kw_only=True):
    """One receiver. Its URL, headers and routing key hold secrets, so no message repeats them."""

    kind: str
    url: str | None = None
    send: Send | None = None
    name: str | None = None
    headers: dict[str, str] = {}  # noqa: RUF012 (msgspec copies it)
    monitors: list[str] | None = None
    where: dict[str, Any] = {}  # noqa: RUF012
    start_from: Literal["earliest", "latest"] = "earliest"

    labels: dict[str, str] = {}  # noqa: RUF012
    resolve_after: Duration | None = None

    routing_key: str | None = None
    severity: Literal["critical", "error", "warning", "info"] | None = None

    options: dict[str, Any] = {}  # noqa: RUF012

    def __post_init__(self) -> None:
        self._check_kind()
        check_name(self.receiver, "name", longest=100)
        self._check_url()
        self._check_headers()
        self._check_alerts()
        self._check_pagerduty()
        LabelFilter(self.where)
        if self.monitors == []:
            raise UserError("monitors is empty. Remove it to send the events of every monitor.")

    def __repr__(self) -> str:
        return f"NotifyConfig(kind={self.kind!r}, name={self.name!r})"

    @property
    def receiver(self) -> str:
        """What the log calls it, and the end of the name of its consumer group."""
        return self.kind if self.name is None else self.name

    @property
    def address(self) -> str:
        return _PAGERDUTY_URL if self.url is None else self.url.strip()

    @property
    def resolve_seconds(self) -> float:
        given = "15m" if self.resolve_after is None else self.resolve_after
        return seconds(given, "resolve_after")

    @property
    def is_plugin(self) -> bool:
        return self.kind not in _KINDS

    def _check_kind(self) -> None:
        force_setattr(self, "kind", plugins.chosen("receiver", "kind", self.kind, _KINDS))
        if self.is_plugin and (self.url is not None or self.headers):
            raise UserError(f"The plugin {self.kind!r} takes options, and no url or headers.")
        if self.options and not self.is_plugin:
            raise UserError("options apply only to a plugin's kind.")

    def _check_url(self) -> None:
        if self.url is None and self.kind != "pagerduty" and not self.is_plugin:
            raise UserError(f"url is missing. Say where to post for {self.receiver!r}.")
        try:
            url = urlsplit(self.address)
            host = (url.hostname or "").encode("idna")
            usable = url.scheme in ("http", "https") and host and url.port != 0
        except ValueError:
            usable = False
        if not usable or re.search(r"\s", self.address):
            raise UserError(
                f"The url of the receiver {self.receiver!r} is not a web address. "
                'Write one such as "http://localhost:9093".'
            )
        if "@" in url.netloc and "authorization" in map(str.lower, self.headers):
            raise UserError("Give a login in url or in an Authorization header, not in both.")

    def _check_headers(self) -> None:
        for name, value in self.headers.items():
            if not (_HEADER_NAME.fullmatch(name) and value.strip().isprintable()):
                raise UserError(
                    f"A header of the receiver {self.receiver!r} has a character that HTTP "
                    'forbids. Write headers = { Authorization = "Bearer ${TOKEN}" }.'
                )

    def _check_alerts(self) -> None:
        if self.kind != "alertmanager" and (self.labels or self.resolve_after is not None):
            raise UserError('labels and resolve_after apply only to kind = "alertmanager".')
        for name in self.labels:
            if not _LABEL_NAME.fullmatch(name):
                raise UserError(f"{name[:100]!r} cannot name a label. Use letters, digits and _")
            if name in OWN_LABELS:
                raise UserError(f"The label {name} comes from the event. Choose another name.")
        if self.resolve_seconds < 60:
            raise UserError('resolve_after must be at least "1m", or alerts end before they page.')

    def _check_pagerduty(self) -> None:
        if self.kind != "pagerduty":
            if self.routing_key is not None or self.severity is not None:
                raise UserError('routing_key and severity apply only to kind = "pagerduty".')
        elif not re.fullmatch(r"[!-~]{1,255}", (self.routing_key or "").strip()):
            raise UserError(
                f"The receiver {self.receiver!r} needs the integration key of a PagerDuty "
                'service, with no spaces in it. Write routing_key = "${PAGERDUTY_KEY}".'
            )


def check_receivers(
    receivers: list[NotifyConfig], monitors: list[str], *, incidents: bool = True
) -> None:
    """Check the `[[notify]]` tables against each other, and against the monitors if there are any.

    A config without monitors is that of `notify` alone, and says nothing of the workers'.
    """
    names = [receiver.receiver for receiver in receivers]
    for receiver in receivers:
        # They would share a consumer group, and each get half of the events.
        if names.count(name := receiver.receiver) > 1:
            raise UserError(f"Two [[notify]] tables are called {name!r}. Give each its own name.")
        if monitors and not incidents and receiver.send in ("pages", "incidents"):
            raise UserError(
                f"The receiver {name!r} asks for {receiver.send}, but the config has no "
                '[incidents] table. Add one, or write send = "events".'
            )
        check_monitors(f"The receiver {name!r}", receiver.monitors, monitors)
