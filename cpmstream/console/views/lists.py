"""The first screen, the whole lists that it links to, and search."""

from typing import Any

import numpy as np
from multidict import MultiDict

from cpmstream.console.history import words
from cpmstream.console.history.archive import Places, Rows
from cpmstream.console.views import timeline
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.views.period import Period
from cpmstream.errors import UserError

Query = MultiDict[str]

PAGE = 24
_FIRST = 6
_MOST_SERIES = 50
_LAST_PAGE = 10_000


def overview(fleet: Fleet, period: Period, _: Query) -> dict[str, Any]:
    events, incidents = period.events(fleet), period.incidents(fleet)
    kinds = _kinds(period, incidents)
    return {
        "counts": {name: len(places) for name, places in kinds.items()} | {"events": len(events)},
        "pages_left": fleet.pages_left(period.end if period.fixed else period.now),
        "cells": timeline.CELLS,
        "lanes": timeline.lanes(fleet, period, events, incidents),
        "open": fleet.incident_cards(kinds["open"][:_FIRST], period.limit),
        "closed": fleet.incident_cards(kinds["closed"][:_FIRST], period.limit),
        "events": fleet.event_cards(fleet.events.newest(events, _FIRST if len(incidents) else 12)),
    }


def listing(fleet: Fleet, period: Period, query: Query) -> dict[str, Any]:
    of, page = query.get("of", "events"), page_number(query)
    shown = slice((page - 1) * PAGE, page * PAGE)
    context: dict[str, Any] = {"of": of, "page": page, "events": [], "incidents": []}
    if of == "events":
        places, context["without"] = period.events(fleet), query.getall("without", [])
        groups = fleet.events.archive.rows["group"][places]
        places = places[~np.isin(groups, np.array(list(map(hash, context["without"])), np.int64))]
        context["events"] = fleet.event_cards(fleet.events.newest(places, shown.stop)[shown])
    elif of in (kinds := _kinds(period, period.incidents(fleet))):
        places = kinds[of]
        context["incidents"] = fleet.incident_cards(places[shown], period.limit)
    else:
        raise UserError(f"There is no list of {of!r:.60}. Choose events, {', '.join(kinds)}.")
    return context | {"count": len(places), "more": len(places) > shown.stop}


def search(fleet: Fleet, _: Period, query: Query) -> dict[str, Any]:
    """Through the whole history, with the newest first."""
    if not (wanted := words.words(query.get("q", ""))):
        return {"series": [], "series_count": 0, "incidents": [], "incident_count": 0}
    rows = fleet.events.archive.rows
    places = np.flatnonzero(fleet.events.archive.matching(wanted))
    hashes = rows["series"][places]
    distinct, counts = np.unique(hashes, return_counts=True)
    latest = _latest_of_each(fleet, places, min(len(distinct), _MOST_SERIES))
    totals = counts[np.searchsorted(distinct, rows["series"][latest])].tolist()
    incidents = fleet.incidents.standing(wanted)
    return {
        "series": list(zip(map(fleet.events.read, latest), totals, strict=True)),
        "series_count": len(distinct),
        "incidents": fleet.incident_cards(newest_first(incidents)[:12]),
        "incident_count": len(incidents),
    }


def newest_first(incidents: Rows) -> Places:
    """Pages come before the rest."""
    places: Places = incidents["place"]
    return places[np.lexsort((-incidents["opened"], np.isinf(incidents["paged"])))]


def page_number(query: Query) -> int:
    text = query.get("page", "1")
    if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= _LAST_PAGE):
        raise UserError(f"page must be a number from 1 to {_LAST_PAGE:,}.")
    return int(text)


def _kinds(period: Period, incidents: Rows) -> dict[str, Places]:
    places, is_open = incidents["place"], np.isinf(incidents["closed"])
    paged = period.has(incidents["paged"])
    return {"open": places[is_open], "closed": places[~is_open], "paged": places[paged]}


def _latest_of_each(fleet: Fleet, places: Places, count: int) -> Places:
    """The last event of each of the `count` series that had one last."""
    series, found = fleet.events.archive.rows["series"], places[:0]
    while len(found) < count:
        newest = fleet.events.newest(places, 50_000)
        firsts = newest[np.sort(np.unique(series[newest], return_index=True)[1])]
        found = np.append(found, firsts)
        if len(found) < count:
            places = places[~np.isin(series[places], series[firsts])]
    return found[:count]
