"""Reads stored state of format 1, which kept a record for each group between incident and series.

An incident keeps its id, its page and its series. One that was published without a page is not
taken as gross, so an upgrade pages for nothing that had already been judged.
"""

from collections import defaultdict
from types import SimpleNamespace
from typing import Any

import msgspec

from cpmstream.incidents.constants import DAY
from cpmstream.incidents.fleet import Group
from cpmstream.incidents.paging.budget import Account, Budget, first_pages
from cpmstream.incidents.paging.pager import History
from cpmstream.incidents.record import Decision
from cpmstream.incidents.storage.stored import HEAD, Head, Pieces, lacking
from cpmstream.incidents.storms import Usual
from cpmstream.incidents.table import Incident, Member, State

_FIELDS = {
    b"h": "now day account usual halvings",
    b"c": "series day labels",
    b"l": "count day",
    b"i": "id opened began pace window wake stirred active score place paged told scopes surged",
    b"e": "id group opened began until pace window stirred wake score incident",
    b"m": "episode series monitor began left time strength sudden leapt away has_event packed",
}
_PAGED = Decision("rare", "It paged under the rules of an earlier release.")
_PASSED = Decision("ordinary", "It did not page under the rules of an earlier release.")


def from_format_1(contents: dict[bytes, bytes], per_day: float) -> tuple[Head, Pieces]:
    old: dict[bytes, dict[int, Any]] = defaultdict(dict)
    for key, data in contents.items():
        fields = zip(_FIELDS[key[:1]].split(), msgspec.msgpack.decode(data), strict=False)
        old[key[:1]][int.from_bytes(key[1:])] = SimpleNamespace(**dict(fields))
    head, pieces = _head(old[HEAD][0], per_day), Pieces(obsolete=contents.keys() - {HEAD})
    for number, entry in old[b"c"].items():
        pieces.sample.put(number, Group(entry.series, entry.labels, entry.day))
    table = pieces.table
    for each in old[b"i"].values():
        table.incidents.put(each.id, _incident(each))
    try:
        for part in old[b"e"].values():
            if part.incident is None:
                part.incident = part.id
                table.incidents.put(part.id, Incident(part.id, part.opened, part.began, part.until))
            incident = table.incidents[part.incident]
            incident.began = min(incident.began, part.began)
            incident.until = max(incident.until, part.until)
        for each in old[b"m"].values():
            member = _member(each, old[b"e"][each.episode])
            incident = table.incidents[member.incident]
            member.gross = member.silent and incident.decision != _PASSED
            incident.gross |= member.gross and incident.paged
            table.members.put(member.id, member)
    except KeyError:
        raise lacking() from None
    pieces.link()
    if old[b"e"].keys() != {each.episode for each in old[b"m"].values()}:
        raise lacking()
    return head, pieces


def _head(old: Any, per_day: float) -> Head:
    (since, pages, at, _), (counted_since, born, lasted) = old.account, old.usual
    # The old rate was not stored. Under a lower one, `at` may be far ahead.
    first = first_pages(per_day)
    at = min(at, old.now + round(first / per_day * DAY))
    full = max(first, pages, (at - since) / DAY * per_day)
    budget = Budget(Account(per_day, pages, full, at, old.now))
    budget.settle(old.now)
    changes, silences = (each / max(old.now - counted_since, 1) for each in lasted)
    usual = Usual(born, old.now, (changes + silences, silences))
    # No `accept_after` is 0, so the stage sets every timer anew.
    return Head(old.now, old.day, 0, old.halvings, budget.account, usual, History())


def _incident(old: Any) -> Incident:
    incident = Incident(old.id, old.began, old.began, old.began, State.PENDING, old.pace)
    if old.told:
        incident.state, incident.told, incident.paged = State.OPEN, tuple(old.told), old.paged
        incident.score = incident.judged = old.score
        incident.decision = _PAGED if old.paged else _PASSED
    if old.scopes:
        incident.scopes, incident.surged = tuple(map(tuple, old.scopes)), old.surged
    return incident


def _member(old: Any, part: Any) -> Member:
    return Member(
        *(part.incident, old.series, part.group, part.opened, old.monitor),
        left=old.left,
        began=old.began,
        time=old.time,
        heard=old.time,
        pace=part.pace,
        strength=old.strength,
        lasting=old.strength,
        lately=old.strength,
        away=old.away,
        has_event=old.has_event,
        packed=old.packed,
    )
