"""The page of an incident, and that of a series."""

from collections.abc import Mapping, Sequence
from statistics import median_low
from typing import Any

import numpy as np

from cpmstream.console.history import words
from cpmstream.console.history.archive import Places, Rows
from cpmstream.console.lookups import Lookup, Name
from cpmstream.console.views import oncall
from cpmstream.console.views.advice import Adviser
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.views.lists import PAGE, Query, newest_first, page_number
from cpmstream.console.views.members import MemberCard
from cpmstream.console.views.period import DAY, Period, between
from cpmstream.errors import UserError
from cpmstream.operations import explanation
from cpmstream.operations.standing import Standing
from cpmstream.report.plots import Plot, Span, is_own
from cpmstream.report.published import Member, ms, series_name

_MOST_RECORDS = 30  # of an incident: the first and the last half
_MOST_DRAWN = 100  # events, on a series' chart
_MOST_INCIDENTS = 6  # of a series


class Unknown(Exception):
    """The history does not have it, or not yet."""


def incident(fleet: Fleet, _: Period, query: Query) -> dict[str, Any]:
    places = fleet.incidents.records_of(query["id"])
    if not len(places):
        raise Unknown("incident")
    paging = places[fleet.incidents.archive.rows["page"][places]][:1]
    half = _MOST_RECORDS // 2
    records = list(map(fleet.incidents.read, sorted({*places[:half], *paging, *places[-half:]})))
    last = records[-1]
    members = [fleet.member_card(last, member) for member in last.members]
    end = round(ms(last.at)) + DAY // 24
    span = _shared_span(members)
    for card in members:
        oncall.annotate_member(fleet, last, card, span)
    return {
        "scope": oncall.incident_scope(fleet, last),
        "judged": oncall.verdict_on(fleet, last.id),
        "incident": last,
        "records": records,
        "paged": next((record for record in records if record.page), None),
        "members": members,
        "span": span,
        "its_day": between(end - DAY, end) | ({"until": None} if last.status == "open" else {}),
    }


def series(fleet: Fleet, period: Period, query: Query) -> dict[str, Any]:
    if "monitor" not in query or "key" not in query:
        raise UserError("The address of a series needs monitor and key.")
    name, page = series_name(query["monitor"], query["key"], query.get("field")), page_number(query)
    ever = fleet.events.where("series", name)
    times = fleet.events.archive.rows["time"][ever]
    incidents = fleet.incidents.standing([words.token(name)])
    looked = (
        fleet.lookups.get(asked(query))
        if fleet.lookups and name[0] in fleet.monitors
        else Lookup([])
    )
    if not (len(ever) or len(incidents) or looked.standings or looked.problem):
        raise Unknown("series")
    standing = next((each for each in looked.standings if each.series == name), None)
    present = _present(fleet, standing, incidents, period.now) if standing else {}
    places, around, recorded = ever, ever, [*times, *incidents["opened"]]
    if not (whole := _asks_for_all(query)):
        first, last = times.searchsorted([period.start, period.limit], "right")
        # A silence reaches forward into the period, and a trace reaches back.
        places, around = ever[first:last], ever[max(first - 1, 0) : last + 2]
        during = (incidents["closed"] > period.start) & (incidents["opened"] <= period.limit)
        incidents = incidents[during]
    records = map(fleet.incidents.read, newest_first(incidents)[:_MOST_INCIDENTS])
    own = {each.id: (each, m) for each in records for m in each.members if m.series == name}
    plot = _plot(fleet, name[0], around[-_MOST_DRAWN:], [member for _, member in own.values()])
    if whole and (recorded := [*recorded, *(plot.span or ())]):
        period = period.fitted(min(recorded), max(recorded))
    latest = fleet.events.read(ever[-1]) if len(ever) else None
    labels = standing.labels if standing else latest.labels if latest else {}
    oncall.annotate(fleet, plot, name[0], labels, (period.start, period.end))
    config = fleet.monitors.get(name[0])
    chosen = fleet.event_cards(fleet.events.where("id", query.get("event"))[:1])
    return {
        "period": period,
        "name": name,
        "config": config,
        "latest": latest,
        "labels": labels,
        "standing": standing,
        "looked": looked,
        "scope": oncall.series_scope(fleet, name[0], query["key"]),
        **present,
        "chosen": next((card for card in chosen if card.event.series == name), None),
        "plot": plot,
        "most_drawn": _MOST_DRAWN,
        "events": fleet.event_cards(places[::-1][(page - 1) * PAGE : page * PAGE]),
        "count": len(places),
        "count_ever": len(ever),
        "page": page,
        "more": len(places) > page * PAGE,
        "incidents": [(each, fleet.member_card(each, m).plot) for each, m in own.values()],
        "incident_count": len(incidents),
        "advice": Adviser(fleet).advice(name[0], np.sort(places)),
    }


def asked(query: Mapping[str, str]) -> Name:
    return query.get("monitor", ""), query.get("key", ""), query.get("field")


def _present(fleet: Fleet, standing: Standing, incidents: Rows, now: float) -> dict[str, Any]:
    """Its recent chart, and why it does or does not page."""
    still_open = incidents["place"][np.isinf(incidents["closed"])][:_MOST_INCIDENTS]
    records = []
    for last in map(fleet.incidents.read, still_open):
        places = fleet.incidents.records_of(last.id)
        paging = places[fleet.incidents.archive.rows["page"][places]][:1]
        records += [*map(fleet.incidents.read, paging), last]
    histories = explanation.histories_of(standing, records)
    why = explanation.why(fleet.config, standing, histories, fleet.in_force, int(now * 1000))
    return {"why": why, "recent": oncall.recent_plot(fleet, standing, now)}


def _asks_for_all(query: Mapping[str, str]) -> bool:
    """As an alert's link does, which must lead to its event however old that is."""
    return (query.get("range") or "all") == "all" and not query.get("until")


def _plot(fleet: Fleet, monitor: str, places: Places, members: Sequence[Member]) -> Plot:
    plot, events = Plot.under(fleet.monitors.get(monitor)), fleet.events.read_all(places)
    for event in events:
        plot.add_event(event)
    for member in members:
        plot.add_member(member, marked=any(is_own(event, member) for event in events))
    return plot


def _shared_span(members: Sequence[MemberCard]) -> Span | None:
    """It reaches every time that is named. One slow drift must not set its start."""
    spans = [span for each in members if (span := each.plot.span)]
    if not spans:
        return None
    onsets = [each.onset for each in members if each.onset] or spans
    began = median_low(end for _, end in onsets)
    earliest = began - 3 * median_low(end - start for start, end in onsets)
    starts = [start for start, _ in onsets if start >= earliest] or [earliest]
    if (foremost := onsets[0][0]) >= 2 * earliest - began:
        starts.append(foremost)
    return min(starts), max(end for _, end in spans)
