"""Fits a monitor to a frame: checks the columns that it names, and chooses those it does not."""

import narwhals.stable.v2 as nw
from msgspec.structs import replace

from cpmstream.config.monitor import MAX_FIELDS, MonitorConfig, starred
from cpmstream.embedded.frames.frame import Frame, cells, columns_under
from cpmstream.errors import UserError
from cpmstream.files.fields import listed, matching_columns, named_fields
from cpmstream.files.table import SAMPLE_ROWS
from cpmstream.formats.hints import path_hint
from cpmstream.formats.hooks import FUNCTION
from cpmstream.formats.problems import shown
from cpmstream.formats.selecting.measures import Measure
from cpmstream.formats.selector import Selector

_TEXTS = (nw.String, nw.Categorical, nw.Enum, nw.Object)
_SURVEYED = 2**18  # Rows


def selector_for(
    monitor: MonitorConfig, frame: Frame, index: str | None
) -> tuple[MonitorConfig, Selector]:
    """The monitor with the columns that were chosen. `index` is the frame's index of times.

    The selector leaves a whole column of times to its caller.
    """
    names: dict[str, str] = {}
    try:
        _check_columns(monitor, frame)
        monitor = replace(monitor, time=monitor.time or index or _only_time(frame))
        if monitor.reads_value and monitor.value != FUNCTION:
            monitor, names = _with_values(monitor, frame)
            for name in set(frame.columns).intersection(monitor.value_paths):
                _check_values(monitor, frame, name)
    except UserError as error:
        raise UserError(f"Monitor {monitor.name!r}: {error}") from None
    selected = replace(monitor, time=None) if monitor.time in frame.columns else monitor
    return monitor, Selector(selected, field_names=names)


def unused_key(monitor: MonitorConfig, frame: Frame) -> str | None:
    """For a monitor without a key, a column of text that looks like the names of series."""
    if monitor.key_paths or monitor.where or monitor.time not in frame.columns:
        return None
    sample = frame.head(_SURVEYED)
    names = [name for name, kind in frame.schema.items() if kind in _TEXTS[:3]]
    names = [name for name in names if name not in named_fields(monitor)]
    names = [name for name in names if 1 < sample[name].n_unique() <= len(sample) // 2]
    repeats = names and 3 * sample[str(monitor.time)].n_unique() < 2 * len(sample)
    return names[0] if repeats else None


def _check_columns(monitor: MonitorConfig, frame: Frame) -> None:
    for path in named_fields(monitor):
        under = columns_under(frame, path)
        if path != FUNCTION and not any(n == path or _is_nested(frame, n) for n in under):
            hint = path_hint(path, frame.columns).replace("They have", "It has")
            raise UserError(f"The frame has no column {path!r}. {hint}")


def _only_time(frame: Frame) -> str | None:
    names = [name for name, kind in frame.schema.items() if kind in (nw.Datetime, nw.Date)]
    if len(names) > 1:
        raise UserError(f"The frame has several columns of times: {listed(names)}. Set time.")
    return names[0] if names else None


def _with_values(monitor: MonitorConfig, frame: Frame) -> tuple[MonitorConfig, dict[str, str]]:
    """With the columns in place of each `*`, and what it stands for in each of them."""
    named = {*Selector(monitor).paths}
    flags = monitor.kind == "events"
    numbers = [
        name
        for name, kind in frame.schema.items()
        if name not in named and (kind.is_numeric() or (flags and kind == nw.Boolean))
    ]
    if not monitor.value:
        if len(numbers) > 1:
            raise UserError(
                f"The frame has several columns of numbers: {listed(numbers)}. "
                'Set value to one of them, or to "*" for a series of each.'
            )
        if not numbers:
            raise UserError(f"The frame has no column of numbers, only {listed(frame.columns)}.")
        return replace(monitor, value=numbers[0]), {}
    paths: list[str] = []
    matches: dict[str, str] = {}
    for path in monitor.value_paths:
        inner = any(_is_nested(frame, name) for name in columns_under(frame, path))
        if not starred(path) or inner:
            paths.append(path)
        elif matches := matching_columns(path, numbers):
            paths += matches
        else:
            raise UserError(
                f"No column of numbers matches {path!r}. The frame has {listed(frame.columns)}."
            )
    if len(paths) > MAX_FIELDS:
        raise UserError(
            f"value matches {len(paths):,} columns, and takes up to {MAX_FIELDS:,}. "
            "Make the frame long, with the columns' names as its key."
        )
    if paths != list(monitor.value_paths):
        names = matches if isinstance(monitor.value, str) else {}
        return replace(monitor, value=list(dict.fromkeys(paths))), names
    return monitor, {}


def _check_values(monitor: MonitorConfig, frame: Frame, name: str) -> None:
    """A few cells that cannot be read cost their rows. All of them are a mistake."""
    kind = frame[name].dtype
    if kind.is_numeric() or kind == nw.Boolean or kind.is_nested() or monitor.where:
        return
    sample = cells(frame[name].head(100 * SAMPLE_ROWS).drop_nulls().head(SAMPLE_ROWS))
    if sample and len(Measure(monitor).values(sample)[1]) == len(sample):
        held = f", such as {shown(sample[0])}" if kind in _TEXTS else ""
        raise UserError(f"The column {name!r} holds {kind}{held}, and value needs numbers.")


def _is_nested(frame: Frame, name: str) -> bool:
    return (kind := frame[name].dtype).is_nested() or kind == nw.Object
