"""Monitors for readings: one for each kind of field, however many fields there are."""

from collections import defaultdict
from typing import Any

import numpy as np

from cpmstream.config.monitor import FIELD, MAX_FIELDS
from cpmstream.errors import UserError
from cpmstream.monitors.arrays import Array
from cpmstream.suggest.draft import Table
from cpmstream.suggest.frames import Column
from cpmstream.suggest.guesses import fields, timing, words
from cpmstream.suggest.guesses.births import births_of
from cpmstream.suggest.guesses.codes import joined
from cpmstream.suggest.guesses.intervals import Sampling
from cpmstream.suggest.guesses.turnover import turnover_of
from cpmstream.suggest.planning.plan import Plan, listed, one_or_all, path_of
from cpmstream.suggest.planning.uses import Use, Uses, telling_column, uses_of

_LONGEST_LIST, _MOST_APART = 6, 20
_ABOUT = {
    "gauge": "Reports a change in level, spread or trend.",
    "mean": "The mean of what a record sums up.",
    "tally": "These are sent only when there are some, so an empty interval counts as 0.",
    "counter": "These only rise, so their rate is watched.",
    "angle": "Degrees, which wrap at 360.",
    "flag": "Reports a change in how often these are true.",
}
_CYCLES = {"1d": "daily", "7d": "weekly"}


def plan_readings(plan: Plan, measures: list[Column], statuses: list[Column]) -> None:
    naming = plan.naming
    apart = naming.parts[1:] if naming.by_own_key else []
    if apart:
        # A key is the record's own or is made of fields, never both. So `where` tells them apart.
        naming.quantity = apart[0]
        if apart[1:] or len(apart[0].texts) > _MOST_APART:
            raise UserError(
                f"A series of {plan.sample.name} is named both by the record's key and by "
                f"{listed([part.path for part in apart])}. Put the key in the payload too."
            )
    if not apart:
        plan.births = births_of(naming)
        naming.quantity = telling_column(plan, measures)
    plan.turnover = turnover_of(naming, plan.clock.seconds)
    plan.is_constant = not (statuses or any(map(plan.varies, measures)))
    uses = uses_of(plan, measures)
    blocks = [([name], own) for name, own in uses.items()] if apart else _blocks(uses)
    if not apart and naming.quantity:
        blocks = _with_the_rest_first(plan, blocks)
    heard: dict[Sampling | None, Array] = defaultdict(lambda: np.zeros(plan.frame.size, np.bool_))
    mixed = len({use.sampling for own in uses.values() for use in own.values()} - {None}) > 1
    for number, (names, block) in enumerate(blocks):
        others = [name for name in uses if name not in names]
        where = _where(naming.quantity, names, others, rest=number == 0 and not apart)
        for use in sorted(set(block.values()), key=_rank):
            if use.role in _ABOUT:
                columns = [column for column in block if block[column] == use]
                name = _name(plan, use, columns, names if number or apart else [], mixed)
                table = _monitor(plan, name, use, columns, where)
                _add_silence(plan, table, use, _rows(plan, columns, names), heard[use.sampling])
    for column in statuses:
        _add_status(plan, column)
    plan.add_lateness(plan.codes)
    _tell(plan, uses)


def _add_status(plan: Plan, column: Column) -> None:
    condition, meaning = fields.failure_test(column) or ({}, "")
    about = f"Reports a change in how often {column.path} is {meaning}."
    key = plan.naming.key_of(column.given, plan.lasting)
    table = plan.monitor(column.parts[-1], about, column.path, None, "events", key)
    table.set("missing", "skip" if column.presence < 1 else None)
    table.set("condition", condition)
    if len(plan.monitors) == 1 and (plan.lasting or not plan.turnover):
        plan.add_silence(table, plan.sampling())
    plan.tell("Status", f"{column.path}, which counts when it is {meaning}")


def _blocks(uses: dict[str, Uses]) -> list[tuple[list[str], Uses]]:
    """Sets of quantities in each of which a field has one use. The first has the plainest."""

    def packed(first: list[str], later: list[str]) -> list[tuple[list[str], Uses]]:
        blocks: list[tuple[list[str], Uses]] = []
        for names in (first, later):
            start = len(blocks)
            for name in sorted(names, key=lambda each: min(map(_rank, uses[each].values()))):
                own = uses[name]
                fits = (
                    b for b in blocks[start:] if all(b[1].get(c, own[c]) == own[c] for c in own)
                )
                if (block := next(fits, None)) is None:
                    blocks.append(block := ([], {}))
                block[0].append(name)
                block[1].update(own)
        return blocks

    def monitors(blocks: list[tuple[list[str], Uses]]) -> int:
        return sum(len({use for use in own.values() if use.role in _ABOUT}) for _, own in blocks)

    counters = [name for name in uses if {use.role for use in uses[name].values()} == {"counter"}]
    others = [name for name in uses if name not in counters]
    return min(packed(others, counters), packed(list(uses), []), key=monitors)


def _with_the_rest_first(
    plan: Plan, blocks: list[tuple[list[str], Uses]]
) -> list[tuple[list[str], Uses]]:
    """Where rates differ, a quantity that the sample lacks may be slower than any, so it is never
    silent. So may an alias that is sent only when it changes."""
    samplings = {use.sampling for _, own in blocks for use in own.values() if use.sampling}
    if not samplings or (len(samplings) == 1 and not plan.births):
        return blocks
    unknown = max(samplings, key=lambda each: (each.wait == np.inf, -each.gap))._replace(
        wait=np.inf
    )
    rest = {
        column: use._replace(sampling=use.sampling and unknown, title="")
        for column, use in blocks[0][1].items()
    }
    same = [block for block in blocks if block[1] == rest]
    return [*(same[:1] or [([], rest)]), *(block for block in blocks if block not in same[:1])]


def _rank(use: Use) -> tuple[int, str, int, float]:
    wait = use.sampling.wait if use.sampling else 0.0
    return [*_ABOUT, use.role].index(use.role), use.season or "", -len(use.key), wait


def _where(
    quantity: Column | None, names: list[str], others: list[str], rest: bool
) -> dict[str, Any]:
    """The first monitor takes the quantities that the sample did not have."""
    if quantity is None or (rest and not others):
        return {}
    return {quantity.path: {"not_equals": one_or_all(others)} if rest else one_or_all(names)}


def _name(plan: Plan, use: Use, columns: list[Column], names: list[str], mixed: bool) -> str:
    if use.title and len(columns) == 1:
        return use.title
    if len(names) == 1 and names[0] and len(columns) == 1:
        return names[0]
    if len(columns) == 1 and not plan.naming.quantity:
        return columns[0].path.rpartition(".")[2] or "value"
    name = use.title or _plural(use.role)
    if mixed and names and use.sampling and use.sampling.wait < np.inf:
        name += f"-{timing.interval(use.sampling.gap)}"
    return f"{_CYCLES[use.season]}-{name}" if use.season else name


def _plural(role: str) -> str:
    return "tallies" if role == "tally" else f"{role}s"


def _monitor(
    plan: Plan, name: str, use: Use, columns: list[Column], where: dict[str, Any]
) -> Table:
    value, filter = _value(plan, columns, use)
    kind = "events" if use.role == "flag" else None
    table = plan.monitor(name, _ABOUT[use.role], value, where | filter, kind, list(use.key))
    if use.role in ("gauge", "angle"):
        codes = sorted({code for each in columns for code in fields.error_codes(each.values)})
        table.set("valid", codes and {"not_equals": codes}, "sensors' codes for no reading")
    table.set("transform", {"counter": "rate", "angle": "angle"}.get(use.role))
    if use.season:
        table.set("season", use.season, f"a {_CYCLES[use.season]} cycle")
    if use.per or use.role == "tally":
        table.set("per", use.per and use.per.path)
        table.set("aggregate", "sum")
    pooled = plan.lasting and use.role != "counter"
    if use.sampling and (pooled or "aggregate" in table.settings):
        why = f"pools each {plan.turnover.renamed.called}" if pooled and plan.turnover else ""
        plan.by_interval(table, use.sampling.gap, why)
    if use.sampling and plan.turnover and not pooled:
        wait = timing.rounded_up(max(50 * use.sampling.gap, timing.DAY))
        table.set("expire_after", wait, f"forgets a {plan.turnover.renamed.called} that has gone")
    return table


def _value(plan: Plan, columns: list[Column], use: Use) -> tuple[str | list[str], dict[str, Any]]:
    """Many fields of one object are a `*`, which also takes those that come later."""
    parents = {column.parts[:-1] for column in columns}
    parent = next(iter(parents))
    is_array = columns[0].parts[-1:] == ("0",)
    many = len(columns) > _LONGEST_LIST or parent == ("fields",)
    if many and not (len(parents) > 1 or "*" in parent or is_array):
        others = [
            column.parts[-1]
            for column in plan.frame.columns.values()
            if column.parts[:-1] == parent and column not in columns
            if column is not plan.clock.column and column not in plan.naming.parts
            if column.kind == "number" or (column.kind == "flag" and use.role == "flag")
            if plan.naming.quantity is None or _is_beside(plan, column, columns)
        ]
        if len(others) < len(columns) and use.role != "flag":
            filter = {FIELD: {"not_equals": one_or_all(others)}} if others else {}
            return ".".join((*parent, "*")), filter
    if len(columns) == 1:
        return path_of(columns[0]), {}
    for column in columns[MAX_FIELDS:]:
        plan.left[column] = f"over {MAX_FIELDS:,} fields"
    return [column.path for column in columns[:MAX_FIELDS]], {}


def _is_beside(plan: Plan, column: Column, columns: list[Column]) -> bool:
    """Whether it is in a quantity that has one of `columns`, so `where` does not keep it out."""
    assert plan.naming.quantity
    groups = plan.naming.quantity.codes
    theirs = set(groups[column.rows].tolist())
    return any(not theirs.isdisjoint(groups[each.rows].tolist()) for each in columns)


def _rows(plan: Plan, columns: list[Column], names: list[str]) -> Array:
    """Those that a monitor reads."""
    quantity = plan.naming.quantity
    given = np.logical_or.reduce([np.isfinite(column.values) for column in columns[:50]])
    return np.flatnonzero(given & quantity.has(names) if quantity else given)


def _add_silence(plan: Plan, table: Table, use: Use, rows: Array, heard: Array) -> None:
    """Only for things that no monitor before it, of that sampling, would miss."""
    if "expire_after" not in table.settings and not (len(rows) and heard[rows].all()):
        plan.add_silence(table, use.sampling)
        group = plan.group()
        things = joined(group, plan.frame.size) if group else plan.codes
        heard |= np.isin(things, things[rows])


def _tell(plan: Plan, uses: dict[str, Uses]) -> None:
    found: dict[str, list[str]] = defaultdict(list)
    for name, own in uses.items():
        for column, use in own.items():
            plain = name and (column.path in words.PLAIN or use.role in ("mean", "tally"))
            found[use.role].append(use.title or name if plain else column.path)
            found[use.season or ""].append(found[use.role][-1])
    why = {"counter": " (never seen to fall)", "flag": " (true or false)"}
    for role in filter(found.__contains__, _ABOUT):
        plan.tell(_plural(role).title(), listed(found[role]) + why.get(role, ""))
    if turnover := plan.turnover:
        owners = listed([each.path for each in turnover.owners])
        then = f"gauges are pooled by {owners}" if owners else "no field names what outlasts it"
        plan.tell(
            "Renamed", f"{turnover.renamed.path} comes and goes. It is never silent, and {then}"
        )
    if births := plan.births:
        pairs = [f"{alias} is {title}" for alias, title in births.titles.items()]
        said = f": {listed(pairs)}" if pairs else ""
        plan.tell("Aliases", f"only the first records name each {births.alias.path}{said}")
    cycles = [f"{word} in {listed(found[each])}" for each, word in _CYCLES.items() if found[each]]
    if plan.clock.known and uses:
        short = plan.clock.span <= 2 * timing.DAY
        none = 'the sample is too short to show one. If there is one, add season = "1d"'
        plan.tell("Cycle", "; ".join(cycles) or (none if short else "none was found"))
    for role in fields.UNWATCHED:
        plan.unwatched += [(name, role) for name in found.get(role, ())]
