"""A replay's incidents, and which of them other budgets would have paged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import msgspec

from cpmstream.config import IncidentsConfig, MonitorConfig
from cpmstream.errors import UserError
from cpmstream.incidents import IncidentRecord, records_of
from cpmstream.monitors.event import Event
from cpmstream.monitors.finding import Finding
from cpmstream.oncall.actions import Action
from cpmstream.oncall.in_force import InForce
from cpmstream.report.plots import Plot, member_plot
from cpmstream.report.published import PublishedEvent, PublishedIncident

MOST_LISTED = 300
_MOST_DRAWN = 6
_FACTORS = (0.25, 0.5, 1, 2, 4)


@dataclass(frozen=True, slots=True)
class Outcome:
    pages_per_day: float
    paged: frozenset[str]
    """The ids of the incidents."""


@dataclass(frozen=True, slots=True)
class Paging:
    own: Outcome
    outcomes: list[Outcome]
    """By budget, with `own` among them."""
    count: int
    incidents: list[PublishedIncident]
    """The strongest of those that any budget paged, and then of the rest, as they ended."""

    def cards(
        self, events: Mapping[str, Event], configs: Mapping[str, MonitorConfig]
    ) -> list[tuple[PublishedIncident, Plot | None]]:
        """The first few, each with the chart of the member that its sentence names."""
        cards = []
        for incident in sorted(self.incidents, key=lambda each: not each.page)[:_MOST_DRAWN]:
            plot = None
            for member in incident.members[:1]:
                own = [event.to_dict()] if (event := events.get(member.event or "")) else []
                published = msgspec.convert(own, list[PublishedEvent])
                plot = member_plot(member, published, configs.get(member.monitor))
            cards.append((incident, plot))
        return cards


def paging(
    config: IncidentsConfig,
    findings: Sequence[Finding],
    records: Sequence[IncidentRecord],
    in_force: InForce,
    actions: Sequence[Action],
    end: int,
) -> Paging:
    """`records` are those of `findings` under `config`. Each other budget takes them again."""
    own, outcomes = _outcome(config, records), []
    others: list[IncidentRecord] = []
    for factor in _FACTORS:
        try:
            other = msgspec.structs.replace(config, pages_per_day=factor * config.pages_per_day)
        except UserError:  # no config can have that budget
            continue
        told = records if factor == 1 else records_of(other, findings, in_force, actions, end)
        outcomes.append(own if factor == 1 else _outcome(other, told))
        others += [record for record in told if record.page]
    ever = frozenset[str]().union(*(outcome.paged for outcome in outcomes))
    # Another budget's overflow page is no incident under this one.
    unpaged = {each.id: msgspec.structs.replace(each, page=False) for each in others}
    last = (unpaged | {record.id: record for record in records}).values()
    kept = [record for record in last if record.id in ever or not record.merged_into]
    kept.sort(key=lambda record: (record.id not in ever, -record.score))
    listed = msgspec.json.encode(kept[:MOST_LISTED])
    count = len({record.id for record in records})
    return Paging(own, outcomes, count, msgspec.json.decode(listed, type=list[PublishedIncident]))


def _outcome(config: IncidentsConfig, records: Sequence[IncidentRecord]) -> Outcome:
    return Outcome(config.pages_per_day, frozenset(each.id for each in records if each.page))
