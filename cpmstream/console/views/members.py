"""What became of one series of an incident: its event, its return, and a chart that shows both."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from cpmstream.config import MonitorConfig
from cpmstream.console.history.events import Events
from cpmstream.report.plots import Plot, Span, is_own, member_plot, sketch_levels
from cpmstream.report.published import Member, PublishedEvent, PublishedIncident, ms

_MOST_READ = 20  # events of the series, at each end of the incident
_MOST_DRAWN = 4  # later events, beside the one that is named
_NEAR = 0.25  # of the furthest that it went: a series that is this near to where it was is back


class MemberCard(NamedTuple):
    member: Member
    plot: Plot
    onset: Span | None
    """The part of the plot that shows how it began."""
    event: PublishedEvent | None
    since: PublishedEvent | None
    """Its return, or else its last event during the incident."""
    back_by: datetime | None
    later: int
    """How many events it has had after those."""


def member_card(
    events: Events,
    config: MonitorConfig | None,
    incident: PublishedIncident,
    member: Member,
    until: float = math.inf,
) -> MemberCard:
    """From the events up to `until`."""
    places = events.where("series", member.series)
    rows = events.archive.rows[places]
    named = rows["time"][rows["id"] == hash(member.event)]
    began = named[0] if len(named) else ms(member.began_at or incident.began_at)
    closed = math.inf if incident.status == "open" else ms(incident.at)
    first, end, last = (
        rows["time"].searchsorted(began),
        rows["time"].searchsorted(min(closed, until), "right"),
        rows["time"].searchsorted(until, "right"),
    )
    ends = {*range(first, first + _MOST_READ), *range(end - _MOST_READ, end + _MOST_READ)}
    found = events.read_all(places[sorted(each for each in ends if first <= each < last)])
    own = next((each for each in found if is_own(each, member)), None)
    after = found[found.index(own) + 1 :] if own else found
    during = [each for each in after if _time(each) <= closed]

    back = _return(member, own, after, closed, incident.status == "recovered")
    since = back or (during[-1] if during else None)
    onset = [own] if own else []
    drawn = [*after[: after.index(since)][:_MOST_DRAWN], since] if since else []
    plot, back_by = member_plot(member, onset + drawn, config), back.detected_at if back else None
    if not back and _is_vouched_for(incident, own or since, config):
        back_by = incident.at
        plot.add_recovery(ms(back_by))
    told = max([began, *map(_time, onset + drawn)])
    return MemberCard(
        member,
        plot,
        member_plot(member, onset, config).span,
        own,
        since,
        back_by,
        int((rows["time"][:last] > told).sum()),
    )


def _return(
    member: Member,
    own: PublishedEvent | None,
    after: Sequence[PublishedEvent],
    closed: float,
    recovered: bool,
) -> PublishedEvent | None:
    """The event that brought it back, unless it left again while the incident was open.

    `undoes` alone would miss a return in several steps, and one from a fault that had no event.
    """
    silent = own is not None and own.type == "silence"
    part = "spread" if own and own.aspect == "spread" else "level"
    if own and own.before and own.after:
        baseline, away = getattr(own.before, part), getattr(own.after, part)
    else:
        baseline, away = sketch_levels(member) or (math.nan, math.nan)
    furthest, back = abs(away - baseline), None
    for event in after:
        if back and _time(event) > closed:
            break
        if silent:
            is_back = event.type != "silence"
        elif own and event.undoes == own.id:
            is_back = True
        elif event.before and event.after:
            was, distance = (
                abs(getattr(side, part) - baseline) for side in (event.before, event.after)
            )
            is_later = event.changed_at is not None and ms(event.changed_at) > closed
            if is_later and (recovered or was < _NEAR * furthest):
                break  # it was back before this, which is another matter
            is_back, furthest = distance < _NEAR * furthest, max(furthest, distance)
        else:
            continue
        back = (back or event) if is_back else None
    return back


def _is_vouched_for(
    incident: PublishedIncident, standing: PublishedEvent | None, config: MonitorConfig | None
) -> bool:
    """Whether its incident's recovery says that it is back, though no event does.

    An incident recovers without its weakest series, so not where such an event is to be expected.
    """
    if incident.status != "recovered":
        return False
    if standing is None or incident.series_count == 1:
        return True
    return standing.type == "change" and config is not None and config.direction != "both"


def _time(event: PublishedEvent) -> float:
    return ms(event.detected_at) if event.detected_at else -math.inf
