"""Monitors for a log, whose records are things that happened: they are counted by the interval."""

import numpy as np

from cpmstream.config.units import seconds
from cpmstream.monitors.arrays import Array
from cpmstream.suggest.draft import Table
from cpmstream.suggest.frames import Column
from cpmstream.suggest.guesses import fields, timing, words
from cpmstream.suggest.guesses.codes import joined
from cpmstream.suggest.guesses.series import Naming
from cpmstream.suggest.planning.plan import Plan, listed, path_of

_ENOUGH = 10
"""Records that a usual series should have in an interval."""
_MOST_ROUTES = 30


def why_a_log(naming: Naming, times: Array, measures: list[Column]) -> str | None:
    """None for readings, which come at a steady pace or from devices."""
    frame = naming.frame
    if frame.sample.format in ("influx", "otlp", "senml") or frame.sample.defaults:
        return None
    columns = [each for each in frame.usable() if each.presence > 0.5]
    named = [each for each in columns if each.path in words.OF_A_LOG]
    signs = [each.path for each in named if _is_a_sign(each)]
    codes = naming.codes
    gaps = timing.gaps_of(codes, times)
    crowded = len(np.unique(np.column_stack([codes, times]), axis=0)) < 0.7 * len(codes)
    steady = timing.regularity(gaps) > 0.6 and not crowded
    of_things = any(part.path in words.THING or part.is_set for part in naming.parts)
    if signs and not (of_things and measures and (steady or not signs[1:])):
        return f"they have {listed(signs, 3)}" if signs[1:] or not steady else None
    if steady or (measures and (of_things or naming.by_own_key or naming.quantity)):
        return None
    if not measures:
        return "they hold no measurement"
    timed = any(each.path in words.DURATION for each in measures)
    return "they come at no steady pace" if timed or not _any_smooth(codes, measures) else None


def _is_a_sign(column: Column) -> bool:
    """A level that is a number is as likely a tank's, unless it has a logger's values."""
    return column.kind == "text" or column.path in words.ID or bool(fields.failure_test(column))


def _any_smooth(codes: Array, measures: list[Column]) -> bool:
    """Whether a value is near the one before it, as a sensor's is and an order's is not."""
    order = np.argsort(codes, kind="stable")
    for column in measures[:20]:
        values = column.values[order]
        values = values[np.isfinite(values)]
        if (
            len(values) < 20
            or abs(np.diff(values)).mean() < 0.7 * abs(values - values.mean()).mean()
        ):
            return True
    return False


def plan_log(plan: Plan, measures: list[Column], statuses: list[Column]) -> None:
    every = _interval(plan, plan.codes)
    _add_count(plan, every)
    for column in statuses:
        condition, meaning = fields.failure_test(column) or ({}, "")
        about = f"The share of records whose {column.path} is {meaning}."
        table = _windowed(plan, "errors", about, column.path, every)
        table.set("missing", "skip" if column.presence < 1 else None)
        table.set("condition", condition)
        table.set("direction", "up")
        plan.tell("Status", f"{column.path}, which counts when it is {meaning}")
    durations = [each for each in measures if each.path in words.DURATION and each.kind == "number"]
    if durations:
        route = _route(plan)
        codes = joined([*plan.naming.parts, route], plan.frame.size) if route else plan.codes
        about = "How long the slow ones take."
        value, wait = _value(durations), _interval(plan, codes)
        _windowed(plan, "latency", about, value, wait, route).set("aggregate", "p95")
        by = f" for each {route.path}" if route else ""
        plan.tell("Latency", f"{listed([each.path for each in durations])}, as a p95{by}")
    if others := [each for each in measures if each not in durations]:
        name = others[0].parts[-1] if len(others) == 1 else "means"
        _windowed(plan, name, "The mean in each interval.", _value(others), every)
        plan.tell("Means", listed([each.path for each in others]))
    plan.add_lateness(np.zeros(plan.frame.size, np.int64))


def _add_count(plan: Plan, every: str) -> None:
    about = "How many records come. The count falls to 0 when they stop."
    if plan.sample.topic and not plan.naming.parts:
        always = max(
            plan.frame.usable(), key=lambda each: (each.presence, each is plan.clock.column)
        )
        table = _windowed(plan, "records", about, always.path, every)
        table.set("aggregate", "count")
    else:
        table = plan.monitor("records", about, None, kind="arrivals")
        table.set("every", every)
    times = plan.clock.seconds[np.isfinite(plan.clock.seconds)]
    season, found = None, 'the sample is too short to show one. If there is one, add season = "1d"'
    if plan.clock.span > 2 * timing.DAY:
        hours = ((times - np.median(times)) // timing.HOUR).astype(np.int64)
        hours = hours[abs(hours) < 24 * 200]
        counts = np.bincount(hours - hours.min())[1:-1].astype(float)
        season = timing.cycle(np.arange(len(counts)) * timing.HOUR, counts) if len(counts) else None
        found = f"the count repeats every {season}" if season else "none was found"
    if season and seconds(season, "season") >= 2 * seconds(every, "every"):
        table.set("season", season, "the count has that cycle")
    plan.add_silence(table, plan.sampling(least=5 * seconds(every, "every")))
    plan.tell("Cycle", found)


def _windowed(
    plan: Plan,
    name: str,
    about: str,
    value: str | list[str],
    every: str,
    also_by: Column | None = None,
) -> Table:
    key = [*plan.naming.parts, also_by] if also_by else None
    table = plan.monitor(name, about, value, key=key)
    table.set("every", every)
    return table


def _value(columns: list[Column]) -> str | list[str]:
    if len(columns) == 1 and columns[0].kind != "flag":
        return path_of(columns[0])
    return [column.path for column in columns[:100]]


def _interval(plan: Plan, codes: Array) -> str:
    usual = float(np.median(np.unique(codes, return_counts=True)[1]))
    return timing.rounded_up(min(max(_ENOUGH * plan.clock.span / usual, 60), timing.DAY))


def _route(plan: Plan) -> Column | None:
    """Paths with ids in them are too many to be series."""
    routes = [
        column
        for column in plan.frame.usable()
        if column.path in words.ROUTE and column.kind == "text" and (column.codes >= 0).all()
        if 1 < len(column.texts) <= min(_MOST_ROUTES, plan.frame.size / 100)
    ]
    return routes[0] if routes and not plan.naming.by_own_key else None
