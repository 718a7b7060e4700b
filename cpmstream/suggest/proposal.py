"""From a sample to the monitors that watch it: candidates are made, and checked on the sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpmstream.config import Config
from cpmstream.errors import UserError
from cpmstream.suggest.check import Faults, faults_of
from cpmstream.suggest.draft import Table, loaded, monitor_name, text_of
from cpmstream.suggest.frames import Frame
from cpmstream.suggest.guesses import fields, kinds, series, tags, timing, words
from cpmstream.suggest.peers import Together, moving_together
from cpmstream.suggest.planning.grouping import incidents_table
from cpmstream.suggest.planning.logs import plan_log, why_a_log
from cpmstream.suggest.planning.plan import Plan, listed
from cpmstream.suggest.planning.readings import plan_readings
from cpmstream.suggest.sources.sample import Sample
from cpmstream.suggest.walk import frames_of

_FEWEST = 5


@dataclass(frozen=True, slots=True)
class Proposal:
    tables: list[Table]
    findings: list[tuple[str, str]]
    """A subject, and what was found of it."""


class _Choice(NamedTuple):
    """What only reading the sample with the whole config can settle."""

    earliest: bool
    """Take the earliest of several times, which may prove too coarse."""
    by_tag: bool
    """Name single tags in place of a long set, which may prove too long for a key."""


def propose(sample: Sample, connection: list[Table]) -> Proposal:
    """The first candidate that has no fault, or else the one with the least."""
    frames = frames_of(sample)
    if max((frame.size for frame in frames), default=0) < _FEWEST:
        raise UserError(f"{sample.name} has under {_FEWEST} readings, too few to tell what it is.")
    best: tuple[list[Plan], Faults] | None = None
    with np.errstate(all="ignore"):
        for choice in _choices(frames):
            plans = _candidate(frames, choice)
            faults = faults_of(sample, _config(connection, plans))
            if best is None or 2 * faults.size < best[1].size:
                best = plans, faults
            if not faults.size:
                break
        assert best
        plans, faults = best
        _pool_mixed(plans, faults)
        timed = all(plan.clock.known for plan in plans)
        if timed:
            _add_peers(plans, moving_together(sample, _config(connection, plans)))
        tables = [*_monitors(plans), *([incidents_table(plans)] if timed else [])]
        findings = list(dict.fromkeys(line for plan in plans for line in plan.told()))
        if unread := _unread(frames, plans):
            findings.append(("Left out", f"{listed(unread, 4)} (an array that may hold readings)"))
    return Proposal(tables, findings)


def _choices(frames: list[Frame]) -> Iterator[_Choice]:
    """Only those that can give another config."""

    def has_earlier(frame: Frame) -> bool:
        clocks = timing.clocks_of(frame)
        first, usual = (timing.chosen_clock(frame, clocks, each) for each in (True, False))
        return first.column is not usual.column

    for earliest in (True, False):
        if earliest or any(map(has_earlier, frames)):
            yield _Choice(earliest, by_tag=False)
            if any(tags.is_long(each) for frame in frames for each in frame.columns.values()):
                yield _Choice(earliest, by_tag=True)


def _candidate(frames: list[Frame], choice: _Choice) -> list[Plan]:
    records, *arrays = frames
    whole = _plans(records, choice, may_count=False) if arrays else []
    named = [each for each in arrays if words.OF_READINGS.fullmatch(".".join(each.lead))]
    inner = [plan for each in (named if whole else arrays) for plan in _plans(each, choice, False)]
    if inner:
        plans = inner + whole
        plans = [plan for plan in plans if not any(_describes(plan, each) for each in inner)]
    else:
        plans = _plans(records, choice, may_count=True)
    if not plans:
        paths = [column.path for frame in frames for column in frame.columns.values()]
        unread = _unread(frames, plans)
        raise UserError(
            f"{records.sample.name} has no number, flag or status to watch, and no times to count "
            f"its records by. It has {listed(paths, 12) or 'no fields'}."
            + (f" Arrays within arrays, such as {unread[0]}, are not read." if unread else "")
        )
    names: list[str] = []
    for table in _monitors(plans):
        names.append(monitor_name(table.settings["name"], names))
        table.settings["name"] = names[-1]
    return plans


def _describes(outer: Plan, inner: Plan) -> bool:
    """Numbers around an array of timed readings, with no time or no change, are about those."""
    lead, deeper = outer.frame.lead, inner.frame.lead
    if lead == deeper or deeper[: len(lead)] != lead or not inner.clock.column:
        return False
    return not outer.clock.known or (outer.is_constant and not outer.clock.column)


def _monitors(plans: list[Plan]) -> list[Table]:
    return [table for plan in plans for table in plan.monitors]


def _config(connection: list[Table], plans: list[Plan]) -> Config:
    return loaded(text_of([*connection, *_monitors(plans)]))


def _pool_mixed(plans: list[Plan], faults: Faults) -> None:
    """Where no key parts the readings of one time, their mean is a series, but not of totals."""
    for plan in plans:
        for table in plan.monitors:
            name = table.settings["name"]
            if mixed := faults.mixed.get(name):
                what = (
                    f"{name} has several readings for one time in {mixed.count:,} series, "
                    f"such as {mixed.example[:60]!r}, and no field tells them apart"
                )
                if table.settings.get("transform") == "rate":
                    plan.tell("Warning", f"{what}. Its rates are wrong until the producer adds one")
                else:
                    plan.by_interval(table, mixed.gap, "the mean of the readings that share a time")
                    plan.tell("Warning", f"{what}. Their mean is watched")


def _add_peers(plans: list[Plan], found: dict[str, Together]) -> None:
    for plan in plans:
        for table in plan.monitors:
            if together := found.get(name := table.settings["name"]):
                table.set("peers", together.labels or True, "these move together")
                if table.settings.pop("repartition", None) is False:
                    del table.comments["repartition"]
                whose = f"those of one {together.labels[0]}" if together.labels else "the others"
                plan.tell(
                    "Peers", f"{whose} explain {together.share:.0%} of how a series of {name} moves"
                )


def _unread(frames: list[Frame], plans: list[Plan]) -> list[str]:
    watched = {plan.frame.lead[:end] for plan in plans for end in range(len(plan.frame.lead) + 1)}
    leads = [
        frame.lead
        for frame in frames[1:]
        if frame.lead not in watched
        if any(frame.holds(each) and each.kind == "number" for each in frame.columns.values())
    ]
    return [".".join(lead) for lead in (*frames[0].unread, *leads)]


def _plans(frame: Frame, choice: _Choice, may_count: bool) -> list[Plan]:
    """One for each kind of record that has something to watch."""
    clocks = timing.clocks_of(frame)
    clock = timing.chosen_clock(frame, clocks, choice.earliest)
    measures, left = fields.sorted_out(frame, [each.column for each in clocks if each.column])
    statuses = [
        column
        for column in frame.usable()
        if frame.holds(column) and column not in left and not frame.is_tag(column)
        if frame.sample.format != "otlp" and fields.failure_test(column)
    ][:3]
    measures = [column for column in measures if column not in statuses]
    if not (measures or statuses or may_count):
        return []
    naming = series.of_readings(frame, clock.seconds, measures, choice.by_tag)
    measures = [column for column in measures if column not in naming.parts]
    why = clock.known and why_a_log(naming, clock.seconds, measures)
    if why and frame.lead:  # Such as the items of an order. The records are what is counted.
        return []
    if why and may_count:
        plan = Plan(series.of_a_log(frame), clock, left)
        plan.tell("Records", f"a log to count, since {why}")
        plan_log(plan, measures, statuses)
        return [plan]
    if not frame.where and (kind := kinds.kind_of_record(frame, measures)):
        parts = [each for each in kinds.frames_by(kind, measures) if each.size >= _FEWEST]
        return [plan for each in parts for plan in _plans(each, choice, may_count=False)]
    plan = Plan(naming, clock, left)
    plan_readings(plan, measures, [each for each in statuses if each not in naming.parts])
    if may_count and clock.known and not plan.monitors:
        table = plan.monitor("records", "How often records come.", None, kind="arrivals")
        plan.add_silence(table, plan.sampling())
        plan.tell("Records", "heartbeats, since they come at a steady pace with no measurement")
    return [plan] if plan.monitors else []
