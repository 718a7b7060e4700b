"""The mutes and notes that a config and a sequence of actions leave in force."""

from bisect import bisect_left, insort
from collections.abc import Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from cpmstream.config.mute import MOST_MUTES
from cpmstream.config.where import LabelFilter
from cpmstream.errors import UserError
from cpmstream.oncall.actions import Action
from cpmstream.oncall.mutes import NO_MUTES, Mute, Mutes
from cpmstream.oncall.schedules import Schedule, Window, fixed

MOST_NOTES = 10_000
_MOST_CUTS = 100  # of one mute of the config
_TIME = attrgetter("time")


class Note(NamedTuple):
    time: int
    where: LabelFilter
    action: Action


class InForce:
    """Past their limits, the notes that are oldest and the mutes that ended first are dropped."""

    def __init__(self, configured: Mutes = NO_MUTES) -> None:
        self._configured = configured
        self._cuts: dict[str, list[int]] = {mute.name: [] for mute in configured.all}
        self._made: list[tuple[Window, Action]] = []
        self._notes: list[Note] = []
        self._mutes: Mutes | None = configured

    @property
    def mutes(self) -> Mutes:
        """The same object until they change."""
        if self._mutes is None:
            configured = (
                each._replace(schedule=partial(_cut, each.schedule, (*self._cuts[each.name],)))
                for each in self._configured.all
            )
            made = (
                Mute(str(action.name), fixed([window]), LabelFilter(action.where), action.monitors)
                for window, action in self._made
            )
            self._mutes = Mutes([*configured, *made])
        return self._mutes

    def made(self, time: int) -> list[tuple[Window, Action]]:
        """The mutes of actions that have not ended by then."""
        return [
            (window, action) for window, action in self._made if window[1] > max(time, window[0])
        ]

    def notes(self, start: int, end: int) -> list[Note]:
        first, last = (bisect_left(self._notes, time, key=_TIME) for time in (start, end))
        return self._notes[first:last]

    def take(self, action: Action) -> None:
        """Raises `UserError`, and changes nothing, if it cannot be carried out."""
        if action.action == "note":
            insort(self._notes, Note(action.time, LabelFilter(action.where), action), key=_TIME)
            del self._notes[:-MOST_NOTES]
        elif action.action == "mute":
            self._mute(action)
        elif action.action == "unmute":
            self._unmute(action)

    def _mute(self, action: Action) -> None:
        """It takes the place of an earlier one of its name."""
        if action.name in self._cuts:
            raise UserError(f"The config has a mute {action.name!r}. Choose another name.")
        if sum(other.name != action.name for _, other in self.made(action.time)) >= MOST_MUTES:
            raise UserError(f"{MOST_MUTES:,} mutes have yet to end, which is the most. Unmute one.")
        self._end(action)
        self._made.append(((action.time, action.end), action))
        if len(self._made) > MOST_MUTES:
            self._made.remove(min(self._made, key=lambda each: each[0][1]))

    def _unmute(self, action: Action) -> None:
        """Of a mute of the config, it ends only the window that holds at the time."""
        if (cuts := self._cuts.get(str(action.name))) is not None:
            cuts[:] = [*cuts, action.time][-_MOST_CUTS:]
        elif all(other.name != action.name for _, other in self._made):
            raise UserError(f"No mute is named {action.name!r}.")
        self._end(action)

    def _end(self, action: Action) -> None:
        time, self._mutes = action.time, None
        self._made = [
            ((start, min(end, time) if other.name == action.name else end), other)
            for (start, end), other in self._made
        ]


def _cut(schedule: Schedule, cuts: Sequence[int], start: int, end: int) -> Iterator[Window]:
    for opens, closes in schedule(start, end):
        yield opens, min([closes, *(time for time in cuts if time >= opens)])
