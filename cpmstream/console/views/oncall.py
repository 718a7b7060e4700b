"""What operators have said of a series or an incident, and what a button there would do."""

import math
from collections.abc import Mapping
from datetime import datetime
from hashlib import blake2b
from typing import Any, NamedTuple

from cpmstream.config.where import LabelFilter
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.views.members import MemberCard
from cpmstream.errors import UserError
from cpmstream.monitors.identity import Identity
from cpmstream.oncall.actions import Action
from cpmstream.oncall.times import DAY
from cpmstream.operations.explain import Wanted
from cpmstream.operations.standing import Standing
from cpmstream.report.plots import Plot, Span
from cpmstream.report.published import PublishedIncident, ms

_MOST_MARKS = 50
_FURTHEST = 90 * DAY  # back from a chart's end


class Scope(NamedTuple):
    """What a mute button covers."""

    where: dict[str, list[str]]
    monitors: list[str]

    @property
    def name(self) -> str:
        """The same scope has the same name, so a second press replaces the first."""
        return f"console {blake2b(repr(self).encode(), digest_size=4).hexdigest()}"

    def fields(self) -> dict[str, Any]:
        return {"name": self.name, "where": self.where, "monitors": self.monitors}

    def muted_until(self, fleet: Fleet, now: float) -> float | None:
        ends = (
            end for (_, end), made in fleet.in_force.made(int(now * 1000)) if made.name == self.name
        )
        return max((end / 1000 for end in ends), default=None)


def series_scope(fleet: Fleet, monitor: str, key: str) -> Scope | None:
    """All the fields of its key."""
    if not (config := fleet.monitors.get(monitor)):
        return None
    labels = Identity(config).labels(Wanted.typed(key, None).key + b"\0" * config.has_fields)
    return _scope({name: [text] for name, text in labels.items()}, [monitor])


def incident_scope(fleet: Fleet, incident: PublishedIncident) -> Scope | None:
    """Its groups, or what they have in common if they are too many to list."""
    monitors = sorted({member.monitor for member in incident.members} & fleet.monitors.keys())
    groups = incident.groups if incident.group_count == len(incident.groups) else []
    names = [name for group in groups[:1] for name in group if all(name in g for g in groups)]
    listed = {name: sorted({group[name] for group in groups}) for name in names}
    common = {name: [text] for name, text in incident.common.items()}
    return _scope(listed, monitors) or _scope(common, monitors)


def verdict_on(fleet: Fleet, incident: str) -> Action | None:
    said = (entry.action for entry in reversed(fleet.actions) if entry.action)
    return next((each for each in said if each.verdict and each.incident == incident), None)


def annotate_member(
    fleet: Fleet, incident: PublishedIncident, card: MemberCard, span: Span | None
) -> None:
    """A member has no labels of its own, so they come from its event or its key."""
    member, scope = card.member, series_scope(fleet, card.member.monitor, card.member.key)
    labels = incident.common | {
        name: text for name, [text] in (scope.where if scope else {}).items()
    }
    own = next((each for each in incident.label_sets if labels.items() <= each.items()), {})
    labels |= {name: text for name, text in own.items() if text}
    annotate(
        fleet,
        card.plot,
        member.monitor,
        card.event.labels | labels if card.event else labels,
        span,
    )


def annotate(
    fleet: Fleet, plot: Plot, monitor: str, labels: Mapping[str, str], span: Span | None
) -> None:
    """Put the series' mutes and notes of that span on its chart."""
    if span is None:
        return
    end = int(span[1] * 1000) + 1
    start = max(int(span[0] * 1000), end - _FURTHEST)
    for opens, closes, mute in [*fleet.in_force.mutes.covering(monitor, labels, start, end)][
        -_MOST_MARKS:
    ]:
        plot.marks.append(
            {"type": "mute", "x": opens / 1000, "until": closes / 1000, "text": mute.name}
        )
    notes = [note for note in fleet.in_force.notes(start, end) if note.where.matches(labels)]
    for note in notes[-_MOST_MARKS:]:
        plot.marks.append({"type": "note", "x": note.time / 1000, "text": note.action.text})


def recent_plot(fleet: Fleet, standing: Standing, now: float) -> tuple[Plot, Span | None]:
    """Muted readings are not kept, so under a mute the chart reaches on to the present."""
    plot = Plot.under(fleet.monitors.get(standing.monitor))
    pairs = zip(standing.times, standing.values, strict=True)
    plot.add_points((ms(datetime.fromisoformat(time)), value) for time, value in pairs if time)
    newest = zip(reversed(standing.times), reversed(standing.expected), strict=False)
    plot.add_expected(
        (ms(datetime.fromisoformat(t)), y) for t, y in newest if t and math.isfinite(y)
    )
    span = plot.span
    if span and fleet.in_force.mutes.holding(standing.monitor, standing.labels, int(now * 1000)):
        span = span[0], max(span[1], now)
    annotate(fleet, plot, standing.monitor, standing.labels, span)
    return plot, span


def _scope(where: dict[str, list[str]], monitors: list[str]) -> Scope | None:
    try:
        LabelFilter(where)
    except UserError:
        return None
    return Scope(where, monitors) if where and monitors else None
