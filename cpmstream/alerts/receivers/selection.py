"""Which records a receiver is sent, and what it has been told is still open."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from cpmstream.alerts.notice import Content, Event, Incident, Notice
from cpmstream.config.notify import NotifyConfig, Send
from cpmstream.config.where import LabelFilter


class OpenAlert(NamedTuple):
    """A silence, a breach or an incident that the receiver has been sent, and not its end."""

    first: Content
    latest: Notice
    offset: int
    """That of `first`."""


class Selection:
    """Whoever got the trigger gets the resolve, whatever the filters now say."""

    def __init__(self, send: Send, config: NotifyConfig, updates: bool) -> None:
        self.expected: type[Content] = Event if send == "events" else Incident
        self.open: dict[Hashable, OpenAlert] = {}
        self._only_pages = send == "pages"
        self._monitors, self._where = config.monitors, LabelFilter(config.where)
        self._updates = updates

    def matches(self, content: Content) -> bool:
        """Whether it passes the filters."""
        label_sets: Sequence[Mapping[str, str | None]]
        if isinstance(content, Incident):
            if self._only_pages and not content.page:
                return False
            involved = {*content.monitors, *(member.monitor for member in content.members)}
            label_sets = content.label_sets or [content.common | g for g in content.groups or [{}]]
        else:
            involved, label_sets = {content.monitor}, [content.labels]
        chosen = self._monitors is None or not involved.isdisjoint(self._monitors)
        return chosen and any(map(self._where.matches, label_sets))

    def may_want(self, content: Content) -> bool:
        """All that can be told without knowing what came before."""
        paged = isinstance(content, Incident) and content.page
        return paged or content.closes or content.series in self.open or self.matches(content)

    def wants(self, content: Content) -> bool:
        """Once all before it in its series is delivered and remembered."""
        if not (open_alert := self.open.get(content.series)):
            return self.matches(content)
        told = open_alert.latest.event
        if not (isinstance(content, Incident) and isinstance(told, Incident)):
            return content.closes or self.matches(content)
        news = (
            content.page > told.page
            or content.breached > told.breached
            or bool(content.ack) > bool(told.ack)
        )
        return self._updates or content.closes or news

    def was_sent(self, notice: Notice, triggers: frozenset[int] | None) -> bool:
        """Of a record that is read again, given the offsets of the open triggers if known."""
        if triggers is None or notice.event.series in self.open:
            return self.wants(notice.event)
        return notice.offset in triggers

    def remember(self, notice: Notice) -> None:
        content = notice.event
        if content.closes:
            self.open.pop(content.series, None)
        elif content.opens:
            new = OpenAlert(content, notice, notice.offset)
            self.open[content.series] = self.open.get(content.series, new)._replace(latest=notice)

    def first(self, content: Content) -> Content | None:
        """The record that opened what is open in this one's series."""
        open_alert = self.open.get(content.series)
        return open_alert.first if open_alert else None
