"""Fits a monitor to a file: finds the fields that it names, and chooses those that it does not."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from msgspec.structs import replace

from cpmstream.config.monitor import FIELD, MonitorConfig, starred
from cpmstream.errors import UserError
from cpmstream.files.cells.dates import are_compact_dates, are_serials
from cpmstream.files.cells.kinds import column_kind, folded
from cpmstream.files.chunk import Note
from cpmstream.files.table import Table
from cpmstream.formats.cells.quantities import without_units
from cpmstream.formats.cells.times import microseconds
from cpmstream.formats.filters import flat_where
from cpmstream.formats.paths import HEADER
from cpmstream.formats.problems import convert_each

_TIME_NAME = re.compile(r"(.*\.)?[_@]*(t|ts|time|timestamp|date|datetime|epoch)(_?[mun]?s)?")
_TIME_HINT = re.compile(r"time|date|epoch|(^|[\W_])(ts|at)($|[\W_])")
_INDEX_NAME = re.compile(r"index|unnamed: 0")
_RECENT = (946_684_800 * 10**6, 4_102_444_800 * 10**6)  # The years 2000 to 2099


def named_fields(monitor: MonitorConfig) -> list[str]:
    paths = [*monitor.value_paths, *_other_paths(monitor)]
    return [path for path in paths if not starred(path) and path != FIELD]


def matching_columns(pattern: str, names: Iterable[str]) -> dict[str, str]:
    """For a table that has names in place of paths: what `*` stands for in each that matches."""
    parts = ("(.+)" if part == "*" else re.escape(part) for part in pattern.split("."))
    matches = filter(None, map(re.compile(r"\.".join(parts), re.DOTALL).fullmatch, names))
    return {match[0]: ".".join(match.groups()) for match in matches}


def _other_paths(monitor: MonitorConfig) -> list[str]:
    paths = [monitor.time, monitor.per, *monitor.key_paths, *flat_where(monitor), *monitor.given]
    return [path for path in (*paths, *monitor.labels.values()) if path]


def fitted(monitor: MonitorConfig, table: Table, note: Note) -> MonitorConfig:
    """`monitor` with the table's own paths, and with its value and time chosen if it has none."""
    unset = {name: path for name, path in table.defaults.items() if not getattr(monitor, name)}
    monitor = replace(monitor, **unset)
    _check_paths(monitor, table)

    def own(path: str) -> str:
        return path if starred(path) or path == FIELD else table.path(path)

    key = [own(path) for path in monitor.key_paths]
    where = {own(path): allowed for path, allowed in flat_where(monitor).items()}
    labels = {name: own(path) for name, path in monitor.labels.items()}
    per = monitor.per and own(monitor.per)
    drivers = [own(path) for path in monitor.given]
    needs_value = monitor.reads_value
    given = monitor.value_paths if needs_value else ()
    values = [own(path) for path in given]
    value = values[0] if values else None
    time = own(monitor.time) if monitor.time else None
    kinds = {
        name: column_kind(cells)
        for name, cells in table.sample.items()
        if name not in (*key, *where, *values, *labels.values(), *drivers, per, time)
        and not _INDEX_NAME.fullmatch(folded(name))
    }
    numbers = [name for name, kind in kinds.items() if kind == "number"]
    flags = [name for name, kind in kinds.items() if kind == "flag"]

    spare = value is not None or not needs_value or len(numbers + flags) > 1
    epochs = [name for name in numbers if spare and _holds_epochs(name, table.sample[name])]
    if time is None:
        spelt = [name for name, kind in kinds.items() if kind in ("date", "time")]
        # A few gigabytes of memory look like an epoch too.
        hinted = list(filter(_is_named_a_time, epochs))
        time = _only_time(monitor, table, spelt or hinted or epochs)
    if value is None and needs_value:
        numbers = [name for name in numbers if name != time]
        numbers = [name for name in numbers if name not in epochs] or numbers
        value = _only_value(monitor, table, numbers, flags)
        if table.typed and _are_pairs(table.sample[value]):
            raise UserError(
                f"{table.file.name} has pairs of a time and a value, not one series of numbers. "
                "Save it with a pair a line, and give --time 0 --value 1 or the reverse."
            )
    if not key and (names := [name for name in kinds if _names_series(table.sample[name])]):
        note(f"{table.file.name} is one series. For one for each {names[0]!r}, give --key.")
    if len(key) == 1 and "" in table.sample.get(key[0], ()):
        note(f"{table.file.name}: the rows with an empty {key[0]!r} are all one series.")
    time = time and own(time)  # Refuses a repeated name
    chosen: str | list[str] | None = values
    if not table.typed and any(map(starred, values)):
        chosen = _starred_columns(monitor, table, values, [name for name in kinds if name != time])
    elif not (needs_value and isinstance(monitor.value, list)):
        chosen = value and own(value)
    named = {"key": key or None, "where": where, "labels": labels, "per": per, "time": time}
    return replace(monitor, value=chosen, given=drivers, **named)


def _check_paths(monitor: MonitorConfig, table: Table) -> None:
    for path in (*monitor.value_paths, *_other_paths(monitor)):
        if path.startswith(HEADER):
            raise UserError(
                f"{path!r} is a Kafka header, which {table.file.name} does not have. "
                "Name one of its fields instead, or replay the topic with --kafka."
            )
    if not table.typed and (paths := list(filter(starred, _other_paths(monitor)))):
        raise UserError(f"{table.file.name} is a table, where only value takes a *: {paths[0]!r}.")


def _starred_columns(
    monitor: MonitorConfig, table: Table, paths: list[str], free: list[str]
) -> list[str]:
    """`paths`, with the columns of numbers that match in place of each that has a `*`."""
    kinds = ("number", "null", "flag") if monitor.kind == "events" else ("number", "null")
    usable = {
        name
        for name in free
        if monitor.condition or column_kind(without_units(table.sample[name])[0]) in kinds
    }
    found: list[str] = []
    for path in paths:
        matches = [name for name in matching_columns(path, table.sample) if name in usable]
        found += matches if starred(path) else [path]
    if not found:
        raise UserError(
            f"{table.file.name} has no column of numbers that matches {paths[0]!r}. "
            f"It has {listed(list(table.sample))}."
        )
    return list(dict.fromkeys(found))


def _only_time(monitor: MonitorConfig, table: Table, names: list[str]) -> str | None:
    if len(names) > 1 and any(table.sample[name] != table.sample[names[0]] for name in names):
        raise UserError(
            f"{table.file.name} has several columns of times: {listed(names)}. "
            "Choose one with --time."
        )
    needs = {
        'kind "arrivals"': monitor.kind == "arrivals",
        "every": monitor.every,
        "lateness": monitor.lateness,
        "season": monitor.season,
        "silence": monitor.silence,
        "false_alarms_per_day": monitor.false_alarms_per_day,
    }
    if not names and (setting := next((name for name in needs if needs[name]), None)):
        raise UserError(
            f"{setting} needs times, and {table.file.name} has no column that looks like them. "
            f"Name one with --time. It has {listed(list(table.sample))}."
        )
    return names[0] if names else None


def _only_value(monitor: MonitorConfig, table: Table, numbers: list[str], flags: list[str]) -> str:
    names = numbers or flags
    if monitor.kind == "events" and monitor.condition is None:
        zero_one = {"0", "1", "0.0", "1.0", "", "None"}
        binary = [name for name in numbers if set(map(str, table.sample[name])) <= zero_one]
        names = flags + binary or numbers
    if len(names) == 1 or len(table.sample) == 1:
        return (names or list(table.sample))[0]
    several = f"several columns of numbers: {listed(names)}"
    none = f"no column of numbers, only {listed(list(table.sample))}"
    raise UserError(f"{table.file.name} has {several if names else none}. Choose one with --value.")


def _holds_epochs(name: str, cells: list[Any]) -> bool:
    """Numbers are times when two of three signs agree: their name, their size and their order."""
    if are_compact_dates(cells) or (_TIME_HINT.search(folded(name)) and are_serials(cells)):
        return True
    plain = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in cells]
    moments = [at for at in convert_each(microseconds, plain, None)[0] if at is not None]
    recent = 10 * sum(_RECENT[0] <= at < _RECENT[1] for at in moments) > 9 * len(moments)
    rising = _rises(moments)
    if _TIME_NAME.fullmatch(folded(name)):
        return recent or rising
    return recent and (rising or _rises(moments[::-1]) or bool(_TIME_HINT.search(folded(name))))


def _is_named_a_time(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(folded(name)) or _TIME_HINT.search(folded(name)))


def _rises(moments: list[int]) -> bool:
    in_order = sum(a <= b for a, b in pairwise(moments))
    return 10 * in_order >= 9 * (len(moments) - 1) and len(set(moments)) > 1


def _are_pairs(cells: list[Any]) -> bool:
    """Whether every other number is a recent epoch, as in `[[1772360040, 21.5], ...]`."""
    recent = [_RECENT[0] <= at < _RECENT[1] for at in convert_each(microseconds, cells, 0)[0]]
    even, odd = set(recent[0::2]), set(recent[1::2])
    return len(cells) >= 4 and len(even) == len(odd) == 1 and even != odd


def _names_series(cells: list[Any]) -> bool:
    return column_kind(cells) == "text" and 1 < len(set(cells)) <= len(cells) // 2


def listed(names: list[str]) -> str:
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return (", ".join(repr(name[:60]) for name in names[:20]) or "none") + more
