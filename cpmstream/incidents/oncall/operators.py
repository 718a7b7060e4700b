"""All that operators have said, as the review of an incident asks for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from cpmstream.incidents.constants import MOST_NOTED, NOTE_SPAN, NOTED_SERIES
from cpmstream.incidents.oncall.verdicts import Verdicts
from cpmstream.incidents.record import Decision, NoteRecord
from cpmstream.incidents.table import Incident, Member, Tracked
from cpmstream.incidents.timing import Spans, hold
from cpmstream.monitors.event import time_text
from cpmstream.oncall.in_force import InForce


class Suppression(NamedTuple):
    until: int
    decision: Decision


@dataclass
class Operators:
    in_force: InForce = field(default_factory=InForce)
    verdicts: Verdicts = field(default_factory=lambda: Verdicts(Tracked(), Tracked()))

    def suppression(self, main: Sequence[Member], spans: Spans, now: int) -> Suppression | None:
        """Why it must not page, if each of its main series is muted or noise."""
        found = []
        for member in (
            sorted(main, key=Member.rank) if self.in_force.mutes or self.verdicts.judged else ()
        ):
            if not (reason := self._muted(member, spans, now) or self._noise(member, now)):
                return None
            found.append(reason)
        return Suppression(min(each.until for each in found), found[0].decision) if found else None

    def notes(self, incident: Incident, ranked: Sequence[Member], now: int) -> list[NoteRecord]:
        """The latest first. A start is known only to a point or two, so a note may follow it."""
        start = incident.began - max(NOTE_SPAN, 2 * incident.pace)
        notes = self.in_force.notes(start, min(incident.began + 2 * incident.pace, now) + 1)
        labels = [member.finding.labels for member in ranked[:NOTED_SERIES]] if notes else []
        matching = (note for note in reversed(notes) if any(map(note.where.matches, labels)))
        return [
            NoteRecord(time_text(time) or "", action.text or "", action.by, action.url or None)
            for time, _, action in matching
        ][:MOST_NOTED]

    def _muted(self, member: Member, spans: Spans, now: int) -> Suppression | None:
        """What was away before a mute has some time after it to show that it is back."""
        grace = hold(member.pace) if member.limit or member.silent else spans.window(member.pace)
        mutes, since = self.in_force.mutes, max(now - grace, member.time)
        if not len(mutes.windows(since, now + 1)):
            return None
        windows = mutes.covering(member.monitor, member.finding.labels, since, now + 1)
        if not (last := max(((end, mute.name) for _, end, mute in windows), default=None)):
            return None
        text = f"It is muted by {last[1]!r} until {time_text(last[0])}."
        return Suppression(last[0] + grace, Decision("muted", text))

    def _noise(self, member: Member, now: int) -> Suppression | None:
        if member.limit or not (found := self.verdicts.noise(member, now)):
            return None
        text = f"It is like incident {found[1]:016x}, which was called noise."
        return Suppression(found[0], Decision("noise", text))
