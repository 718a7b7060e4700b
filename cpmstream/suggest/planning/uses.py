"""What each field of each quantity is, which cycle it has, and how often it is heard."""

from collections import Counter, defaultdict
from itertools import islice
from typing import NamedTuple

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.suggest.frames import Column
from cpmstream.suggest.guesses import fields, series, timing, words
from cpmstream.suggest.guesses.codes import coded, determines, extents, owners_of, paired
from cpmstream.suggest.guesses.intervals import Arrivals, Sampling, samplings_of
from cpmstream.suggest.guesses.summaries import summaries_of
from cpmstream.suggest.planning.plan import Plan

_MOST_SERIES, _MOST_QUANTITIES, _MOST_TITLES = 50, 5000, 20
_MOST_TEXT = 200_000
"""Characters that one `where` may list, since a config has at most 1 MiB."""


class Use(NamedTuple):
    """Fields with the same one share a monitor."""

    role: str
    season: str | None = None
    sampling: Sampling | None = None
    per: Column | None = None
    key: tuple[Column, ...] = ()
    title: str = ""


Uses = dict[Column, Use]


def uses_of(plan: Plan, measures: list[Column]) -> dict[str, Uses]:
    """For each quantity, what each of its fields is."""
    quantity, seconds = plan.naming.quantity, plan.clock.seconds
    groups = quantity.codes if quantity else np.zeros(plan.frame.size, np.int64)
    long_enough = plan.clock.known and plan.clock.span > 2 * timing.DAY
    summaries = {column: each for each in summaries_of(measures) for column in each.columns}
    uses: dict[str, Uses] = defaultdict(dict)
    heard: dict[tuple[str, Column], Arrivals] = {}
    alike: dict[bytes, Arrivals] = {}
    read: dict[tuple[str, Column], Array] = {}
    tallies = set()
    for column in measures:
        given = np.flatnonzero(np.isfinite(column.values) & (groups >= 0) & plan.kept)
        for positions in timing.by_series(groups[given], seconds[given]):
            rows = given[positions]
            name = quantity.texts[groups[rows[0]]] if quantity else ""
            values, per, tally = column.values, None, False
            if summary := summaries.get(column):
                tally = bool(summary.total) and summary.counts_events(rows)
                if column is not (summary.total if tally else summary.mean or summary.total):
                    continue
                if not tally and not summary.mean and (per := summary.count):
                    values = values / per.values
                    rows = rows[np.isfinite(values[rows])]
            if not len(rows):
                continue
            found = timing.by_series(plan.codes[rows], seconds[rows])
            some = [rows[each] for each in found[:: len(found) // _MOST_SERIES + 1]]
            role: str = fields.role_of(column, name, [values[each] for each in some])
            if plan.sample.format == "otlp":
                role = "gauge" if name in ("gauge", "sum") else "counter"
            elif summary:
                role = "mean" if per else "counter" if role == "counter" else "gauge"
            season = _season(values, role, some, seconds) if long_enough else None
            uses[name][column] = Use(role, season, per=per)
            if plan.clock.known and role not in fields.UNWATCHED:
                if (same := rows.tobytes()) not in alike:
                    alike[same] = Arrivals(plan.codes[rows], seconds[rows])
                heard[name, column] = alike[same]
            if tally and role == "gauge":
                tallies.add((name, column))
            read[name, column] = rows
    _settle(uses, by_company=quantity is not None)
    for (name, column), rows in read.items():
        use = uses[name][column]
        # The totals of several things cannot be pooled.
        key = plan.naming.key_of(rows, None if use.role == "counter" else plan.lasting)
        uses[name][column] = use._replace(key=tuple(key))
    for (name, column), sampling in samplings_of(heard, seconds).items() if heard else ():
        use = uses[name][column]._replace(sampling=sampling)
        sparse = (name, column) in tallies and not heard[name, column].steady
        uses[name][column] = (
            use._replace(role="tally", sampling=Sampling(sampling.gap)) if sparse else use
        )
    _entitle(plan, uses)
    watched = {column for own in uses.values() for column in own}
    plan.left |= {each: "part of a summary" for each in summaries if each not in watched}
    for per in {use.per for own in uses.values() for use in own.values() if use.per}:
        plan.left.pop(per, None)
    return uses


def _season(values: Array, role: str, some: list[Array], seconds: Array) -> str | None:
    votes: Counter[str | None] = Counter()
    for rows in some[:: len(some) // 12 + 1] if role in ("gauge", "mean", "counter") else ():
        timed = rows[np.isfinite(seconds[rows])]
        times, own = seconds[timed], values[timed]
        if role == "counter":
            rising = (np.diff(own) >= 0) & (np.diff(times) > 0)
            times, own = times[1:][rising], np.diff(own)[rising] / np.diff(times)[rising]
        votes[timing.cycle(times, own) if len(times) > 30 else None] += 1
    cyclic = votes["1d"] + votes["7d"]
    if not cyclic or 3 * cyclic < votes.total():
        return None
    return "7d" if 2 * votes["7d"] >= cyclic else "1d"


def _settle(uses: dict[str, Uses], by_company: bool) -> None:
    """Where a field's own values leave it open, it is what the others of its quantity are."""
    for own in uses.values():
        roles = Counter(use.role for use in own.values())
        among_counters = by_company and roles["counter"] > max(2 * roles["gauge"], 1)
        among_gauges = by_company and roles["gauge"] > 5 * roles["counter"]
        for column, use in own.items():
            if use.role == "still":
                own[column] = use._replace(role="counter" if among_counters else "gauge")
            elif use.role == "counter" and among_gauges and not fields.is_named_a_counter(column):
                own[column] = use._replace(role="gauge")


def _entitle(plan: Plan, uses: dict[str, Uses]) -> None:
    """No later record has the name of an alias, so only its monitor's name can carry it."""
    births = plan.births
    if not births or births.alias is not plan.naming.quantity:
        return
    if len(set(births.titles.values())) <= _MOST_TITLES:
        for alias, own in uses.items():
            title = births.titles.get(alias, "")
            uses[alias] = {column: use._replace(title=title) for column, use in own.items()}


def telling_column(plan: Plan, measures: list[Column]) -> Column | None:
    """The column that best parts unlike series: counters from gauges, slow from fast, and by key.

    `where` can test only one column, so its texts are what monitors are made for.
    """
    naming, codes = plan.naming, plan.codes
    if plan.births:
        return plan.births.alias
    plain = [each for each in measures if each.path in words.PLAIN]
    parts = [each for each in naming.parts if each is not plan.frame.own_keys]
    usual = naming.quantity or _of_mixed_units(plan, parts if plain else [])
    if plan.sample.format == "otlp":
        return usual
    columns = [
        column
        for column in dict.fromkeys([*reversed(parts), *series.candidates_of(plan.frame)])
        if not column.is_whole and (column.kind == "text" or column in parts)
        if 1 < len(column.texts) <= _MOST_QUANTITIES and sum(map(len, column.texts)) <= _MOST_TEXT
        if (column.codes >= 0).all() and determines(codes, column.codes)
    ]
    traits = [_speeds(codes, plan.clock.seconds)]
    moving = list(islice(filter(plan.varies, measures), 2))
    traits += [_rises(plan, each) for each in (moving if len(moving) == 1 else plain[:3])]
    for part in [each for each in parts if each.spelt < 1]:
        traits.append(np.bincount(codes, part.codes >= 0) / np.bincount(codes))
    # Series that have different fields can have different monitors as it is.
    shapes = np.argmax([each.given for each in measures[:200]] or [codes * 0], axis=0)

    def mixed(column: Column | None) -> int:
        """How many series share a text of the column with a series that is unlike them."""
        texts = owners_of(codes, paired(shapes, column.codes) if column else shapes)
        count = 0
        for trait in traits:
            low, high = extents(texts, trait)
            count += int(((high - low >= 1)[texts] & np.isfinite(trait)).sum())
        return count

    best = min(columns, key=lambda each: (mixed(each), len(each.texts)), default=None)
    return best if 2 * mixed(best) < mixed(usual) else usual


def _of_mixed_units(plan: Plan, parts: list[Column]) -> Column | None:
    """Where one field holds all kinds of quantity, the last part of the key may say which."""
    if (
        not parts
        or parts[-1].is_whole
        or parts[-1].spelt < 1
        or len(parts[-1].texts) > _MOST_QUANTITIES
    ):
        return None
    units = [each for each in plan.frame.usable() if series.is_unit(each) and each.kind == "text"]
    mixed = any(each.texts[1:] and determines(parts[-1].codes, each.codes, 0.02) for each in units)
    return parts[-1] if mixed or parts[1:] else None


def _speeds(codes: Array, seconds: Array) -> Array:
    """For each series, a number that grows by one when its gaps are four times as long.

    It takes the mean gap, which needs no loop over series, where `timing.gaps_of` samples 500.
    """
    first, last = extents(codes, seconds)
    owners = owners_of(paired(codes, coded(seconds)), codes)
    gaps = np.bincount(owners, minlength=len(first)) - 1
    usual = (last - first) / gaps
    if (once := gaps == 0).sum() >= max(2, 0.05 * len(gaps)):  # Fewer may be mistyped keys.
        waited = (last.max() - last)[once]
        usual[once] = np.where(waited > np.nanmin([*usual, np.inf]), waited, np.nan)
    return np.asarray(np.log(usual) / np.log(4))


def _rises(plan: Plan, column: Column) -> Array:
    """For each series, 1 if it nearly only rises, 0 if it often falls, and otherwise NaN."""
    given = np.flatnonzero(np.isfinite(column.values))
    steps, ends = timing.steps_of(plan.codes, plan.clock.seconds, column.values, given)
    owners, size = plan.codes[ends], plan.codes.max() + 1
    rises, falls = (np.bincount(owners, moved, size) for moved in (steps > 0, steps < 0))
    return np.where(20 * falls > rises, 0.0, np.where(rises >= 10, 1.0, np.nan))
