"""What happens when timers are due: episodes are scored, storms found, and records published."""

import math

from msgspec.structs import replace

from cpmstream.incidents import describe, naming, timing
from cpmstream.incidents.budget import Budget
from cpmstream.incidents.census import Census
from cpmstream.incidents.episodes import MOST_IN_ONE, WORTH_A_RECORD, Episodes
from cpmstream.incidents.record import IncidentRecord, Status
from cpmstream.incidents.storms import Storms
from cpmstream.incidents.table import Episode, Incident, Member, Scope, Table
from cpmstream.incidents.timing import MEMORY, NEVER, SECOND

_GROWTH = (2.0, 1.1, 2.0)  # of the score, the groups and the series, that is marked
_MOST_SCOPES = 32
_STRAGGLERS = 0.1  # the share of a storm's series that do not keep it open
_SERIES_A_SECOND = 5000  # by which the wait between the records of a large incident grows


class Review:
    def __init__(
        self,
        by: tuple[str, ...],
        table: Table,
        episodes: Episodes,
        census: Census,
        storms: Storms,
        budget: Budget,
    ) -> None:
        self._by, self._table, self._episodes = by, table, episodes
        self._census, self._storms, self._budget = census, storms, budget
        self._stormy = {number for number, each in table.incidents.items() if each.scopes}
        self.records: list[IncidentRecord] = []
        self.opened = self.pages = 0

    def run(self, now: int) -> None:
        table = self._table
        due = [table.episodes[number] for number in table.episode_timers.pop(now)]
        if expired := [each for each in due if each.hit_until <= now]:
            self._storms.expire([each for each in expired if each.scopes], now, self._stormy)
            for episode in expired:
                episode.hit_until = NEVER
        hits = [episode for episode in due if episode.stirred and self._is_hit(episode, now)]
        if hits:
            self._gather(hits, now)
        for episode in due:
            if episode.id not in table.episodes:
                continue
            if episode.incident is not None:
                table.wake_episode(episode, episode.hit_until)
            elif episode.until < now:
                self._remove(episode)
            else:
                table.wake_episode(episode, timing.tick(episode.until, episode.pace))
        if incidents := [table.incidents[number] for number in table.incident_timers.pop(now)]:
            scores = {incident.id: _score(incident) for incident in incidents}
            for incident in sorted(incidents, key=lambda each: -scores[each.id]):
                self._decide(incident, scores[incident.id], now)

    def stir(self, incident: Incident, now: int) -> None:
        """Have the incident looked at after its hold."""
        wait = timing.hold(incident.pace)
        wait += incident.size // _SERIES_A_SECOND * SECOND if incident.told else 0
        time = timing.tick(now + wait - 1, incident.pace)
        if not incident.stirred or time < incident.wake:
            self._table.wake_incident(incident, time)
        incident.stirred = True

    def end(self, incident: Incident, status: Status, now: int) -> None:
        self._publish(incident, status, now)
        for episode in incident.episodes.values():
            self._remove(episode)
        self._table.remove_incident(incident)
        self._stormy.discard(incident.id)

    def _is_hit(self, episode: Episode, now: int) -> bool:
        """Score it. It is a hit when it is first worth a record, goes silent, or doubles."""
        live = self._episodes.score(episode, now)
        if incident := self._table.incident_of(episode):
            incident.active = now
            self._table.changed_incidents.add(incident.id)
            self.stir(incident, now)
            if incident.scopes and (episode.scopes or episode.score < 2 * episode.hit_score):
                return False
        elif episode.score < WORTH_A_RECORD and not any(member.has_event for member in live):
            return False
        silent = next((member for member in live if member.silent), None)
        fell_silent = silent is not None and not episode.hit_silent
        if (
            incident
            and not fell_silent
            and (episode.scopes or episode.score < 2 * episode.hit_score)
        ):
            return False
        episode.hit_until = timing.tick(now + episode.window, episode.pace)
        episode.hit_score, episode.hit_silent = episode.score, silent is not None
        self._storms.count(episode, self._scopes(silent or live[0]))
        return True

    def _scopes(self, member: Member) -> tuple[Scope, ...]:
        sign, silent = member.sign, member.silent
        own = naming.group_labels(sign, self._by)
        labels = [pair for pair in sign.labels.items() if len(own) > 1 or pair[0] not in own]
        return (silent, "", ""), *((silent, *pair) for pair in labels)

    def _gather(self, hits: list[Episode], now: int) -> None:
        """Give each hit to a storm, or an incident of its own."""
        table = self._table
        for scope, episodes in self._storms.surges(hits, now):
            storm = self._storm_for(scope, episodes, now)
            if scope not in storm.scopes:
                storm.scopes = (*storm.scopes[1 - _MOST_SCOPES :], scope)
            storm.surged = now
            free = [each for each in episodes if each.incident not in self._stormy]
            for episode in sorted(free, key=lambda each: (-each.score, each.id)):
                self._absorb(storm, episode, now)
        storms = [table.incidents[number] for number in sorted(self._stormy)]
        for episode in hits:
            if episode.id in table.episodes and episode.incident not in self._stormy:
                if late := next((each for each in storms if _is_late_for(each, episode)), None):
                    self._storms.count(episode, ())
                    self._absorb(late, episode, now)
                elif episode.incident is None:
                    self._open(episode, now)

    def _storm_for(self, scope: Scope, episodes: list[Episode], now: int) -> Incident:
        """The storm that is raging, or else the foremost of the hits' own incidents."""
        table = self._table
        for storm in (table.incidents[number] for number in sorted(self._stormy)):
            near = storm.window if scope in storm.scopes else 3 * timing.hold(storm.pace)
            if now <= min(storm.surged + near, storm.opened + timing.LONGEST * storm.window):
                return storm
        free = [each for each in episodes if each.incident not in self._stormy]
        own = [incident for each in free if (incident := table.incident_of(each))]
        if own:
            storm = min(own, key=lambda each: (not each.paged, not each.told, each.opened, each.id))
        elif free:
            storm = self._open(min(free, key=lambda each: (each.opened, each.id)), now)
        else:
            return table.incidents[max(each.incident or 0 for each in episodes)]
        storm.began = min(each.opened for each in free)
        self._stormy.add(storm.id)
        return storm

    def _open(self, episode: Episode, now: int) -> Incident:
        incident = Incident(episode.id, now, episode.opened, episode.pace, episode.window)
        self._table.incidents[incident.id] = incident
        self._table.attach(episode, incident)
        incident.active = now
        self.stir(incident, now)
        return incident

    def _absorb(self, storm: Incident, episode: Episode, now: int) -> None:
        if old := self._table.incident_of(episode):
            if old.paged and not storm.paged:  # its alert must not end while nothing else fires
                return
            if old.told:
                self._publish(old, "ended", now)
                self.records[-1] = replace(self.records[-1], merged_into=describe.id_text(storm))
            self._budget.withdraw(old.place)
            self._table.remove_incident(old)
        if storm.size + len(episode.members) > MOST_IN_ONE:
            self._remove(episode)
        else:
            self._table.attach(episode, storm)
        storm.active = now
        self._table.changed_incidents.add(storm.id)
        if not storm.stirred:
            self.stir(storm, now)

    def _decide(self, incident: Incident, score: float, now: int) -> None:
        incident.stirred, paging = False, False
        if score > incident.score:
            self._budget.withdraw(incident.place)
            paging = not incident.paged and self._budget.grant(score, now)
            incident.score, incident.place = score, self._budget.file(score, now)
        incident.paged |= paging
        self.pages += paging
        end, status = _end(incident)
        if end <= now and incident.told and not paging:
            return self.end(incident, status, now)
        figures = (incident.score, *describe.counts(incident))
        if paging or not incident.told or _has_grown(incident.told, figures):
            self.opened += not incident.told
            incident.told = figures
            self._publish(incident, "open", now)
        self._table.wake_incident(incident, timing.tick(max(end, now), incident.pace))

    def _publish(self, incident: Incident, status: Status, now: int) -> None:
        record = describe.describe(incident, status, now, self._census, self._budget, self._by)
        self.records.append(record)

    def _remove(self, episode: Episode) -> None:
        self._storms.count(episode, ())
        self._table.remove_episode(episode)


def _score(incident: Incident) -> float:
    return math.sqrt(math.fsum(each.score * each.score for each in incident.episodes.values()))


def _has_grown(told: tuple[float, int, int], figures: tuple[float, int, int]) -> bool:
    return any(new >= old * times for old, new, times in zip(told, figures, _GROWTH, strict=True))


def _is_late_for(storm: Incident, episode: Episode) -> bool:
    """Whether a hit began while the storm raged, and was only slow to show."""
    during = storm.began - storm.window <= episode.began <= storm.surged
    return during and any(scope in storm.scopes for scope in episode.scopes)


def _end(incident: Incident) -> tuple[int, Status]:
    """When and how it ends, if nothing more happens."""
    strongest = max(member.strength for member in incident.members())
    strong = away = silent = 0
    for member in incident.members():
        if 2 * member.strength >= strongest:
            strong, away = strong + 1, away + member.away
        silent += member.away and member.silent
    stragglers = _STRAGGLERS if incident.scopes else 0.0
    if not silent and away <= stragglers * strong:
        return max(each.until for each in incident.episodes.values()), "recovered"
    dark = silent > stragglers * incident.size
    return incident.active + (MEMORY if dark else timing.linger(incident.window)), "ended"
