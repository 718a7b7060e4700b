"""All that a page can ask about."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpmstream.config import Config
from cpmstream.console.history.events import SILENCE, Events
from cpmstream.console.history.incidents import Incidents
from cpmstream.console.lookups import Lookups
from cpmstream.console.views.members import MemberCard, member_card
from cpmstream.incidents.paging.budget import Budget
from cpmstream.kafka.actions import Entry, in_force_of
from cpmstream.oncall.in_force import InForce
from cpmstream.oncall.mutes import Mutes
from cpmstream.report.plots import Plot, event_plot
from cpmstream.report.published import Member, PublishedEvent, PublishedIncident, ms


class EventCard(NamedTuple):
    event: PublishedEvent
    plot: Plot


class IncidentCard(NamedTuple):
    incident: PublishedIncident
    plot: Plot | None


class Fleet:
    def __init__(self, config: Config) -> None:
        self.config, self.events, self.incidents = config, Events(config), Incidents()
        self.monitors = {monitor.name: monitor for monitor in config.monitors}
        self.workers: int | None = None
        """How many are in the group, if Kafka tells."""
        self.configured_mutes = Mutes.of(config.mutes)
        self.actions: list[Entry] = []
        self.in_force = InForce(self.configured_mutes)
        self.lookups: Lookups | None = None

    def hear(self, actions: list[Entry]) -> None:
        """All that the actions topic has."""
        if actions[-1:] != self.actions[-1:]:
            self.actions, self.in_force = list(actions), in_force_of(self.configured_mutes, actions)

    def event_cards(self, places: Iterable[int]) -> list[EventCard]:
        events = self.events.read_all(places)
        return [EventCard(event, self._plot(event)) for event in events]

    def incident_cards(self, places: Iterable[int], until: float = math.inf) -> list[IncidentCard]:
        incidents = map(self.incidents.read, places)
        return [IncidentCard(each, self._foremost(each, until)) for each in incidents]

    def member_card(
        self, incident: PublishedIncident, member: Member, until: float = math.inf
    ) -> MemberCard:
        return member_card(self.events, self.monitors.get(member.monitor), incident, member, until)

    def pages_left(self, now: float) -> tuple[float, float] | None:
        """What is left and what can be saved up. Records tell the first only of their own time."""
        if not self.config.incidents or self.config.incidents.budget_by:  # each has its own
            return None
        rows = self.incidents.archive.rows
        rows = rows[["time", "pages_left"]][np.isfinite(rows["pages_left"])]
        rows = rows[rows["time"] <= now]
        first = rows["time"].min() if len(rows) else now
        budget = Budget.opened(self.config.incidents.pages_per_day, int(1000 * first))
        if len(rows):
            newest = rows["time"].max()
            budget.account.pages = float(rows["pages_left"][rows["time"] == newest].min())
            budget.account.at = max(budget.account.at, int(1000 * newest))
        record = budget.record(int(1000 * now))
        return record.left, record.most

    def _plot(self, event: PublishedEvent) -> Plot:
        """A return is drawn with the silence that it ends."""
        plot = event_plot(event, self.monitors.get(event.monitor))
        if event.type == "resumed" and event.detected_at:
            own = self.events.where("series", event.series)
            rows = self.events.archive.rows[own]
            silences = own[(rows["type"] == SILENCE) & (rows["time"] <= ms(event.detected_at))]
            for silence in self.events.read_all(silences[-1:]):
                plot.add_event(silence)
        return plot

    def _foremost(self, incident: PublishedIncident, until: float) -> Plot | None:
        """The chart of the member that its sentence names."""
        members = incident.members
        return self.member_card(incident, members[0], until).plot if members else None
