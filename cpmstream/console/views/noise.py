"""The series and monitors with the most events."""

from typing import Any

from cpmstream.console.views.advice import Adviser
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.views.lists import Query
from cpmstream.console.views.period import Period
from cpmstream.console.views.timeline import commonest

_MOST = 20


def noise(fleet: Fleet, period: Period, _: Query) -> dict[str, Any]:
    places, rows, adviser = period.events(fleet), fleet.events.archive.rows, Adviser(fleet)
    context: dict[str, Any] = {"count": len(places)}
    for column in ("monitor", "series"):
        hashes, context[column] = rows[column][places], []
        for first, count in commonest(hashes, _MOST):
            own, event = places[hashes == hashes[first]], fleet.events.read(places[first])
            context[column].append((event, count, adviser.advice(event.monitor, own)))
    return context
