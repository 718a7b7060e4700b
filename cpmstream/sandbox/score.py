"""Holds what a worker published against the fault that was planted."""

from datetime import datetime
from typing import Any

from cpmstream.sandbox.fleet import Fleet

Incident = dict[str, Any]


class Score:
    """A page is for the fault if it comes after that began and names any device of its site."""

    def __init__(self, fleet: Fleet, site: str, since: int) -> None:
        self.site, self.since = site, since
        self.devices = {device.key for device in fleet.devices if device.site == site}
        self.records = self.events = 0
        self.incidents: dict[str, Incident] = {}
        """The latest record of each."""
        self.pages: dict[str, int | None] = {}
        """How many ticks after the fault each came, or None if it was for something else."""
        self._start, self._pace = fleet.start, fleet.pace

    def take(self, incident: Incident) -> str | None:
        """What is news in a record: "open", "page", or how a page ended."""
        identity = incident["id"]
        known, self.incidents[identity] = identity in self.incidents, incident
        if not incident["page"]:
            return None if known else "open"
        if identity not in self.pages:
            delay = self.tick(incident["at"]) - self.since
            named = not self.devices.isdisjoint(group["key"] for group in incident["groups"])
            self.pages[identity] = delay if named and delay >= 0 else None
            return "page"
        return None if incident["status"] == "open" else incident["status"]

    def tick(self, time: str) -> int:
        return (int(datetime.fromisoformat(time).timestamp()) - self._start) // self._pace

    @property
    def for_the_fault(self) -> list[Incident]:
        return [self.incidents[page] for page, delay in self.pages.items() if delay is not None]

    @property
    def settled(self) -> bool:
        """Whether the fault has paged, and that is over."""
        return bool(pages := self.for_the_fault) and all(each["status"] != "open" for each in pages)
