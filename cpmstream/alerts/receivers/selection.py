"""Which records a receiver is sent, and what it has been told is still open."""

from collections.abc import Hashable
from typing import NamedTuple

from cpmstream.alerts.notice import Content, Event, Incident, Notice
from cpmstream.config.notify import Send


class OpenAlert(NamedTuple):
    """A silence or an incident that the receiver has been sent, and whose end it has not."""

    first: Content
    latest: Notice


class Selection:
    """It follows from the topic alone, so a new process that reads the topic again has the same."""

    def __init__(self, send: Send, monitors: list[str] | None, updates: bool) -> None:
        self.expected: type[Content] = Event if send == "events" else Incident
        self.open: dict[Hashable, OpenAlert] = {}
        self._only_pages = send == "pages"
        self._monitors = monitors
        self._updates = updates

    def may_want(self, content: Content) -> bool:
        """All that can be told without knowing what came before."""
        if isinstance(content, Incident):
            return content.page or not self._only_pages
        return self._monitors is None or content.monitor in self._monitors

    def wants(self, content: Content) -> bool:
        """Of what it `may_want`, once all before it in its series is delivered and remembered."""
        if not isinstance(content, Incident):
            return True
        if open_alert := self.open.get(content.series):
            told = open_alert.latest.event
            newly_paged = content.page and isinstance(told, Incident) and not told.page
            return self._updates or content.closes or newly_paged
        involved = {*content.monitors, *(member.monitor for member in content.members)}
        return self._monitors is None or not involved.isdisjoint(self._monitors)

    def remember(self, notice: Notice) -> None:
        content = notice.event
        if content.closes:
            self.open.pop(content.series, None)
        elif content.opens:
            self.open[content.series] = OpenAlert(self.first(content) or content, notice)

    def first(self, content: Content) -> Content | None:
        """The record that opened what is open in this one's series."""
        open_alert = self.open.get(content.series)
        return open_alert.first if open_alert else None
