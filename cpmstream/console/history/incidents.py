"""The incidents of a group. Each has several records, of which the last says how it stands."""

import math

import msgspec
import numpy as np

from cpmstream.console.history import words
from cpmstream.console.history.archive import Archive, Entry, Places, Rows
from cpmstream.report.published import PublishedIncident, ms

MOST_RECORDS = 100_000

_FIGURES = [
    ("time", "f8"),
    ("id", "i8"),  # a hash
    ("score", "f8"),
    ("pages_left", "f8"),
    ("page", "?"),
    ("open", "?"),
    ("merged", "?"),
]
_STANDING = np.dtype(
    [
        ("place", np.intp),  # of its last record
        ("opened", "f8"),
        ("paged", "f8"),  # or infinity
        ("closed", "f8"),  # likewise
        ("score", "f8"),
    ]
)
_DECODER = msgspec.json.Decoder(PublishedIncident)


class Incidents:
    def __init__(self, most: int = MOST_RECORDS) -> None:
        self.archive = Archive(_FIGURES, most)
        self._standing = (0, math.inf), np.empty(0, _STANDING)

    def entry(self, record: bytes, published: float) -> Entry:
        incident = _DECODER.decode(record)
        left = incident.budget.left if incident.budget else math.nan
        flags = incident.page, incident.status == "open", incident.merged_into is not None
        figures = ms(incident.at), hash(incident.id), incident.score, left, *flags
        series = [member.series for member in incident.members]
        tokens = map(words.token, [*series, *incident.group_names])
        texts = [*(part for each in series for part in each), *tokens]
        line = words.line(texts, [*incident.groups, incident.common])
        return Entry(record, figures, line, published)

    def read(self, place: int) -> PublishedIncident:
        return _DECODER.decode(self.archive.record(place))

    def records_of(self, incident: str) -> Places:
        return np.flatnonzero(self.archive.rows["id"] == hash(incident))

    def standing(self, matching: list[str] | None = None, at: float = math.inf) -> Rows:
        """A row for each incident as it stood at that time, strongest first.

        One that another had absorbed unpaged has none.
        """
        if self._standing[0] != (self.archive.version, at):
            self._standing = (self.archive.version, at), _standing(self.archive.rows, at)
        rows = self._standing[1]
        return rows[self.archive.matching(matching)[rows["place"]]] if matching else rows


def _standing(archived: Rows, at: float) -> Rows:
    places = np.flatnonzero(archived["time"] <= at)
    records = archived[places]
    _, first, incident = np.unique(records["id"], return_index=True, return_inverse=True)
    rows = np.zeros(len(first), _STANDING)
    np.maximum.at(rows["place"], incident, places)
    last, pages = archived[rows["place"]], records["page"]
    rows["opened"], rows["score"], rows["paged"] = records["time"][first], last["score"], np.inf
    rows["closed"] = np.where(last["open"], np.inf, last["time"])
    np.minimum.at(rows["paged"], incident[pages], records["time"][pages])
    rows = rows[last["page"] | ~last["merged"]]
    return rows[np.lexsort((-rows["opened"], -rows["score"]))]
