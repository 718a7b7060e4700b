"""What has paged, in the whole history: the events that are no noise, and what must stay seen."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cpmstream.console.history.archive import Places, Rows
from cpmstream.console.history.events import CHANGE, SILENCE, shares, silence_lengths
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.views.period import DAY
from cpmstream.report.plots import sketch_levels
from cpmstream.report.published import Member, PublishedIncident, ms

MOST_PAGES = 1000
SAME_TIME = DAY // 48  # of day, either way


@dataclass(slots=True)
class Stakes:
    """The least that any series of one monitor did when it paged. What is not known counts as 0."""

    paged: bool = False
    size: float = math.inf
    share: float = math.inf
    """Of a change, in its own units and in percent of the level before it."""
    silence: float = math.inf
    """In seconds."""
    daily: bool = False
    """Whether it had changed at the same time the day before, so that a season would expect it."""


class Paged:
    def __init__(self, fleet: Fleet) -> None:
        self.stakes: defaultdict[str, Stakes] = defaultdict(Stakes)
        self._rows = rows = fleet.events.archive.rows
        self.events = np.zeros(len(rows), bool)
        """For each event, whether it may have been part of a page."""
        pages = fleet.incidents.standing()
        pages = pages[np.isfinite(pages["paged"])]
        pages = pages[np.argsort(-pages["paged"])[:MOST_PAGES]]
        incidents = list(map(fleet.incidents.read, pages["place"]))
        if not incidents:
            return
        named = [hash(member.series) for each in incidents for member in each.members]
        places = np.flatnonzero(np.isin(rows["series"], named))
        places = places[np.lexsort((rows["time"][places], rows["series"][places]))]
        series = rows["series"][places]
        for incident, closed in zip(incidents, pages["closed"].tolist(), strict=True):
            for member in incident.members:
                name = hash(member.series)
                own = places[series.searchsorted(name) : series.searchsorted(name, "right")]
                self._add_member(incident, member, own, closed)
            if incident.series_count > len(incident.members):
                self._add_unnamed(incident)

    def _add_member(
        self, incident: PublishedIncident, member: Member, places: Places, closed: float
    ) -> None:
        """`places` are all the events of its series, oldest first."""
        rows, stakes = self._rows[places], self.stakes[member.monitor]
        began, named = ms(member.began_at or incident.began_at), rows["id"] == hash(member.event)
        during = named | ((rows["time"] >= began) & (rows["time"] <= closed))
        during[1:] |= during[:-1] & rows["returns"][1:]  # which may come after the last record
        self.events[places[during]] = True
        stakes.paged = True
        own, levels = rows[named], sketch_levels(member)
        if not len(own) and not levels:
            own = rows[during & ~rows["returns"]]
        if len(own) and own["type"][0] == SILENCE:
            length = silence_lengths(rows[during]).max()
            stakes.silence = min(stakes.silence, float(length))
            return
        if len(own):
            size, level = float(own["size"][0]), float(own["level"][0])
        elif levels:
            size, level = abs(levels[1] - levels[0]), abs(levels[0])
        else:
            size, level, stakes.silence = 0.0, 1.0, 0.0
        stakes.size = min(stakes.size, size)
        stakes.share = min(stakes.share, float(shares(np.array(size), np.array(level))))
        stakes.daily |= _changed_near(rows, (own["time"][0] if len(own) else began) - DAY)

    def _add_unnamed(self, incident: PublishedIncident) -> None:
        """A record names only the strongest series, and the first of their groups."""
        order, times = self._by_time
        first, last = ms(incident.began_at), ms(incident.at)
        places = order[times.searchsorted(first) : times.searchsorted(last, "right")]
        if incident.group_count <= len(incident.groups):
            groups = list(map(hash, incident.group_names))
            places = places[np.isin(self._rows["group"][places], groups)]
        self.events[places] = True

    @cached_property
    def _by_time(self) -> tuple[Places, NDArray[np.float64]]:
        order = np.argsort(self._rows["time"], kind="stable")
        return order, self._rows["time"][order]


def _changed_near(rows: Rows, time: float) -> bool:
    return bool(np.any((rows["type"] == CHANGE) & (np.abs(rows["time"] - time) <= SAME_TIME)))
