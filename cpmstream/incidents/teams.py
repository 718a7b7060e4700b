"""A stage for each budget of `budget_by`, and operators' actions in order among the findings."""

import heapq
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from cpmstream.config.incidents import IncidentsConfig
from cpmstream.config.monitor import MonitorConfig
from cpmstream.errors import UserError
from cpmstream.incidents import naming
from cpmstream.incidents.constants import (
    DAY,
    EXCURSION_BYTES,
    LONGEST_WAIT,
    MEMORY,
    MOST_BUDGETS,
    MOST_QUEUED,
    NEVER,
)
from cpmstream.incidents.oncall.operators import Operators
from cpmstream.incidents.oncall.verdicts import Case, Verdicts
from cpmstream.incidents.record import IncidentRecord
from cpmstream.incidents.review import Counts
from cpmstream.incidents.stage import Stage
from cpmstream.incidents.storage import stored
from cpmstream.incidents.table import Tracked
from cpmstream.monitors.finding import BACK, HEARTBEAT, RESUMED, Finding
from cpmstream.oncall.actions import Action
from cpmstream.oncall.in_force import InForce

log = logging.getLogger(__name__)

_SHARED = 0
_OF_TEAM, _OWN = b"t", b"a"
"""A team's pieces follow the first and its number. The shared budget's have no prefix."""
VERDICT_PREFIX = _OWN + b"v"
_NUMBER = naming.BITS // 8


class Team(msgspec.Struct, array_like=True):
    labels: dict[str, str]
    day: int
    """That of its last finding."""


_KINDS: dict[bytes, Any] = {b"t": Team, b"c": Case, b"v": Case, b"q": Action}


class Teams:
    """It is driven as a `Stage` is. `in_force` must have taken each action before `act` does."""

    def __init__(
        self,
        config: IncidentsConfig,
        pieces: Iterable[tuple[bytes, bytes]] = (),
        in_force: InForce | None = None,
    ) -> None:
        self.config, self.counts = config, Counts()
        self.rejections: list[tuple[int, Action, str]] = []
        """Each action that could not be carried out, by number, and why. The caller empties it."""
        self._own: dict[bytes, Tracked[Any]] = {letter: Tracked() for letter in _KINDS}
        by_team: dict[int, list[tuple[bytes, bytes]]] = defaultdict(list)
        for key, data in pieces:
            if key[:1] == _OWN:
                content = stored.opened(key, data)[1]
                self._own[key[1:2]][int.from_bytes(key[2:])] = msgspec.msgpack.decode(
                    content, type=_KINDS[key[1:2]]
                )
            elif key[:1] == _OF_TEAM:
                by_team[int.from_bytes(key[1 : 1 + _NUMBER])].append((key[1 + _NUMBER :], data))
            else:
                by_team[_SHARED].append((key, data))
        self._teams, closed, judged, self._queued = self._own.values()
        if by_team.keys() - self._teams.keys() - {_SHARED}:
            raise stored.lacking()
        self.verdicts = Verdicts(closed, judged)
        self._operators = Operators(in_force or InForce(), self.verdicts)
        self._stages = {n: self._stage(n, by_team[n]) for n in [_SHARED, *self._teams]}
        self._queue = sorted((action.time, n) for n, action in self._queued.items())
        self._gone: set[bytes] = set()
        self._told: list[tuple[int, IncidentRecord]] = []
        self.now = max((e.now for e in self._stages.values() if e.now is not None), default=None)

    def take(self, findings: Iterable[Finding]) -> list[IncidentRecord]:
        by, verdicts = self.config.budget_labels, self.verdicts
        for finding in findings:
            if self.now is None or finding.time > self.now or self._queue:
                self._reach(finding.time)
            if verdicts.accepted and finding.kind in (BACK, RESUMED):
                verdicts.hear_back(finding)
            elif verdicts.accepted and finding.kind != HEARTBEAT and verdicts.is_accepted(finding):
                continue
            number = self._team_of(finding) if by or self._teams else _SHARED
            stage = self._stages[number]
            assert self.now is not None
            if finding.time < self.now:
                self._keep(number, stage.advance(self.now))
                finding = replace(finding, time=self.now) if stage.now is None else finding
            if records := stage.take((finding,)):
                self._keep(number, records)
        return self._drain()

    def advance(self, time: int) -> list[IncidentRecord]:
        if self.now is not None:
            self._reach(time)
        return self._drain()

    def finish(self, end: int = -NEVER) -> list[IncidentRecord]:
        """The input has ended, at the time `end`. Later actions are carried out too."""
        records = self.advance(end) if end > -NEVER else []
        while (last := max(stage.last_hold for stage in self._stages.values())) > -NEVER:
            self._reach(last)
            self._catch_up()
        while self._queue:
            self._carry_out(heapq.heappop(self._queue)[1])
        return records + self._drain()

    def set_back(self, time: int) -> list[IncidentRecord]:
        records = []
        for _, stage in sorted(self._stages.items()):
            records += stage.set_back(time)
        self.now = None if self.now is None else time
        return records

    def act(self, number: int, action: Action, live: bool = False) -> list[IncidentRecord]:
        """Queue it for its time. `number` is unique, and orders actions of the same time.

        When `live`, what is said of a known incident does not wait for a clock that is far behind.
        """
        if action.action == "note":
            return []
        if len(self._queued) >= MOST_QUEUED:
            if action.incident:
                self.rejections.append(
                    (number, action, f"{MOST_QUEUED:,} actions wait for their time.")
                )
            return []
        self._queued.put(number, action)
        behind = live and self.now is not None and action.time > self.now + LONGEST_WAIT
        if behind and action.incident and self._knows(int(action.incident, 16)):
            self._carry_out(number)
        else:
            heapq.heappush(self._queue, (action.time, number))
        return self.advance(self.now or 0)

    def follow(self, in_force: InForce) -> None:
        self._operators.in_force = in_force

    def keep_to(self, monitors: Sequence[MonitorConfig]) -> None:
        """Stop waiting for the series of which these monitors will never tell again."""
        for stage in self._stages.values():
            stage.keep_to({monitor.name: monitor for monitor in monitors})

    @property
    def pages_left(self) -> float:
        """Of the budget that has fewest."""
        started = [stage for stage in self._stages.values() if stage.now is not None]
        return min(stage.pages_left for stage in started or [self._stages[_SHARED]])

    @property
    def open_incidents(self) -> int:
        return sum(stage.open_incidents for stage in self._stages.values())

    @property
    def memory_bytes(self) -> int:
        held = self.verdicts.series_held * EXCURSION_BYTES
        return held + sum(stage.memory_bytes for stage in self._stages.values())

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        yield from ((key, None) for key in self._gone)
        for letter, part in self._own.items():
            for number in part.changed:
                key = _OWN + letter + number.to_bytes(_NUMBER)
                yield key, stored.sealed(key, part[number]) if number in part else None
        for number, stage in self._stages.items():
            yield from ((_prefix(number) + key, data) for key, data in stage.changes())

    def mark_saved(self) -> None:
        self._gone.clear()
        for part in self._own.values():
            part.changed.clear()
        for stage in self._stages.values():
            stage.mark_saved()

    def _stage(self, number: int, pieces: Iterable[tuple[bytes, bytes]] = ()) -> Stage:
        labels = self._teams[number].labels if number != _SHARED else {}
        return Stage(self.config, pieces, self._operators, labels, self.counts)

    def _team_of(self, finding: Finding) -> int:
        """A series stays with the incident that it is in, though its labels change."""
        if finding.kind != HEARTBEAT:
            series = naming.series_of(finding)
            for number, stage in self._stages.items():
                if stage.has(series):
                    return number
        if not (labels := naming.chosen_labels(finding, self.config.budget_labels)):
            return _SHARED
        assert self.now is not None
        number, day = naming.number(msgspec.json.encode(labels, order="sorted")), self.now // DAY
        if number not in self._teams and len(self._teams) >= MOST_BUDGETS:
            if not self.counts.unbudgeted:
                log.warning(
                    "budget_by has passed the limit of %d budgets. Series with other values, "
                    "such as %r, share one budget. Choose labels with fewer values",
                    *(MOST_BUDGETS, labels),
                )
            self.counts.unbudgeted += 1
            return _SHARED
        if number not in self._teams or self._teams[number].day != day:
            self._teams.put(number, Team(labels, day))
        if number not in self._stages:
            self._stages[number] = self._stage(number)
            self._gone = {key for key in self._gone if not key.startswith(_prefix(number))}
        return number

    def _reach(self, time: int) -> None:
        """An action goes after the timers of its time, and before its findings."""
        while self._queue and self._queue[0][0] <= max(time, self.now or time):
            at, number = heapq.heappop(self._queue)
            self._move_to(at if self.now is not None else time)
            self._catch_up()
            self._carry_out(number)
        self._move_to(time)

    def _move_to(self, time: int) -> None:
        if self.now is None:
            self.now = time
        while time // DAY > self.now // DAY:
            skips = time - self.now > 2 * MEMORY
            self.now = (time // DAY if skips else self.now // DAY + 1) * DAY
            self._catch_up()
            self._begin_day(self.now)
        self.now = max(self.now, time)

    def _begin_day(self, now: int) -> None:
        self.verdicts.expire(now)
        for number in [n for n, team in self._teams.items() if team.day * DAY < now - MEMORY]:
            if (keys := self._stages[number].keys_if_idle()) is not None:
                self._gone.update(_prefix(number) + key for key in keys)
                self._teams.drop(number)
                del self._stages[number]

    def _catch_up(self) -> None:
        for number, stage in self._stages.items() if self.now is not None else ():
            self._keep(number, stage.advance(self.now or 0))

    def _keep(self, team: int, records: list[IncidentRecord]) -> None:
        self._told += [(team, record) for record in records]

    def _drain(self) -> list[IncidentRecord]:
        self._catch_up()
        told, self._told = self._told, []
        if len({team for team, _ in told}) > 1:
            told.sort(key=lambda each: (_order(each[1].at), each[0]))
        return [record for _, record in told]

    def _knows(self, incident: int) -> bool:
        known = incident in self.verdicts.closed or incident in self.verdicts.judged
        return known or any(stage.is_open(incident) for stage in self._stages.values())

    def _carry_out(self, number: int) -> None:
        action: Action = self._queued.drop(number)
        try:
            if action.incident:
                self._apply(action, int(action.incident, 16))
                return
        except UserError as error:
            self.rejections.append((number, action, str(error)))
            return
        for stage in self._stages.values():
            stage.reconsider()

    def _apply(self, action: Action, incident: int) -> None:
        verdicts = self.verdicts
        while (case := verdicts.closed.get(incident)) and case.merged_into is not None:
            incident = case.merged_into
        for team, stage in self._stages.items():
            if stage.is_open(incident):
                self._keep(team, stage.act(incident, action))
                break
        else:
            if not (case := verdicts.judged.get(incident) or case):
                raise UserError(
                    f"No incident {action.incident} is open at {action.at}, or ended in the "
                    f"{MEMORY // DAY} days before."
                )
            if action.verdict:
                verdicts.judge(incident, replace(case, verdict=action.verdict, by=action.by))
        for stage in self._stages.values() if action.verdict else ():
            stage.reconsider()


def stored_verdict(key: bytes, data: bytes) -> tuple[int, Case]:
    """A piece whose key has `VERDICT_PREFIX`, with the id of its incident."""
    return int.from_bytes(key[2:]), msgspec.msgpack.decode(stored.opened(key, data)[1], type=Case)


def _prefix(team: int) -> bytes:
    return b"" if team == _SHARED else _OF_TEAM + team.to_bytes(_NUMBER)


def _order(at: str) -> tuple[str, float]:
    """A time has only as many decimals as it needs, so its text does not sort."""
    return at[:19], float("0" + at[19:-1])


def records_of(
    config: IncidentsConfig,
    findings: Iterable[Finding],
    in_force: InForce | None = None,
    actions: Iterable[Action] = (),
    end: int = -NEVER,
) -> list[IncidentRecord]:
    """All the records for findings that are in order of time, as under another budget."""
    teams = Teams(config, in_force=in_force)
    for number, action in enumerate(actions):
        teams.act(number, action)
    return teams.take(findings) + teams.finish(end)
