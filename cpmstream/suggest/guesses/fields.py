"""What each field is: a gauge, a counter, a flag, a status, or nothing to watch."""

import re
from collections import Counter
from typing import Any, Literal

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.suggest.frames import Column, Frame
from cpmstream.suggest.guesses import words

Role = Literal["gauge", "counter", "angle", "flag", "still", "a sequence number", "a clock"]
"""A field that is `still` has not moved, so it may be a gauge or a counter."""

UNWATCHED = ("a sequence number", "a clock")

_SENTINELS = (-32768, -9999, -999, -127, 9999, 32767, 65535)
_MOST_STATES = 12
_MEASURED = re.compile(r"-?\d[\d.]{1,20}[A-Za-z]{1,4}")
_HTTP = (200, 201, 202, 204, 206, 301, 302, 304, 400, 401, 403, 404, 429, 499, 500, 502, 503, 504)


def sorted_out(frame: Frame, times: list[Column]) -> tuple[list[Column], dict[Column, str]]:
    """The columns of numbers and flags that may be watched, and what each other one is."""
    columns = [each for each in frame.columns.values() if frame.holds(each)]
    columns = [each for each in columns if each.kind in ("number", "flag")]
    inside = [each for each in columns if words.PAYLOADS.intersection(each.parts[:-1])]
    only = frame.named(frame.sample.defaults.get("value"))
    if frame.sample.format in ("otlp", "senml"):
        inside = [each for each in columns if each.path in ("value", "count", "sum")]
    elif only in columns:
        inside = [only]
    kept, left = [], dict.fromkeys(_with_odd_units(frame), "a unit that is not known")
    for column in columns:
        path = column.path
        if not frame.can_name(column):
            left[column] = "a name that no path can spell"
        elif column in times:
            left[column] = "a time"
        elif frame.is_tag(column) or column.parts[:1] == ("@header",) or path.endswith("*"):
            left[column] = "a tag"
        elif (inside and column not in inside) or column.parts in frame.envelope:
            left[column] = "part of the envelope"
        elif path in words.SEQUENCE:
            left[column] = "a sequence number"
        elif times and path in words.FRACTION:
            left[column] = "a time"
        elif path in words.SETTING and len(column.texts) <= _MOST_STATES:
            left[column] = "a setting"
        elif path in words.POSITION:
            left[column] = "a position"
        elif (path in words.ID or path in words.THING) and _are_whole(column.values):
            left[column] = "an id"
        elif _is_for_display(column, columns):
            left[column] = "another field, with its unit"
        else:
            kept.append(column)
    return kept, left


def _is_for_display(column: Column, columns: list[Column]) -> bool:
    """As `"21.5 °C"` is beside `21.5`."""
    if type(column.cells[0]) is not str:
        return False
    named_after = (each for each in columns if each.path.startswith(column.path))
    return any(
        type(each.cells[0]) is not str and np.array_equal(each.values, column.values, True)
        for each in named_after
    )


def _with_odd_units(frame: Frame) -> list[Column]:
    return [
        column
        for column in frame.columns.values()
        if frame.holds(column) and column.kind == "text" and not column.is_whole
        if all(type(cell) is str and _MEASURED.fullmatch(cell) for cell in column.cells[:50])
    ]


def role_of(column: Column, quantity: str, series: list[Array]) -> Role:
    """From the values of each series in order of time, and from what the field is called."""
    plain = bool(quantity) and column.path in words.PLAIN
    name = quantity.replace(".", "_") if plain else column.path
    values, steps = np.concatenate(series), np.concatenate([np.diff(each) for each in series])
    if column.kind == "flag" or (np.isin(values, (0, 1)).all() and _is_flag(name, steps)):
        return "flag"
    if name in words.CLOCK:
        return "a clock"
    if name in words.ANGLE and values.min() >= 0 and 7 < values.max() <= 360:
        return "angle"
    before = np.concatenate([each[:-1] for each in series])
    rises, falls = int((steps > 0).sum()), steps < 0
    if not falls.any() and (name in words.TRAFFIC or (plain and name.endswith("_total"))):
        return "counter"
    if not rises and not falls.any():
        return "still"
    # A counter falls only when it starts again.
    restarts = (steps[falls] < -0.5 * before[falls]).all() and 20 * falls.sum() <= rises
    if values.min() < 0 or not restarts:
        return "gauge"
    if len(steps) >= 10 and (steps == 1).mean() > 0.9 and name not in words.COUNTER:
        return "a sequence number"
    if name in words.COUNTER and rises >= 3:
        return "counter"
    return "counter" if rises >= 10 and name not in words.GAUGE else "gauge"


def is_named_a_counter(column: Column) -> bool:
    return column.path in words.COUNTER or column.path in words.TRAFFIC


def _is_flag(name: str, steps: Array) -> bool:
    """A count that has so far been only 0 or 1 must stay a gauge, or its 2 would be lost."""
    switches = int(np.count_nonzero(steps))
    return name in words.FLAG or (switches >= 20 and name not in words.COUNTER)


def error_codes(values: Array) -> list[int]:
    """What sensors send in place of a reading, where it is far from all their real ones."""
    real = values[np.isfinite(values) & ~np.isin(values, _SENTINELS)]
    if 2 * len(real) <= np.isfinite(values).sum():
        return []
    low, high = real.min(), real.max()
    far = [code for code in _SENTINELS if not 2 * low - high <= code <= 2 * high - low]
    return [code for code in far if (values == code).any()]


def failure_test(column: Column) -> tuple[dict[str, Any], str] | None:
    """For a status, the `condition` that holds when it is bad, and that in words."""
    path = column.path
    if column.is_set or not any(path in n for n in (words.CODE, words.STATE, words.SEVERITY)):
        return None
    if column.kind == "number":
        values = column.values[np.isfinite(column.values)]
        if not len(values) or not _are_whole(values):
            return None
        if path in words.CODE and np.isin(values, _HTTP).mean() > 0.9:
            return {"at_least": 500}, "an HTTP status of 500 or more"
        if path.lower() == "level" and np.isin(values, range(10, 61, 10)).all():
            return ({"at_least": 50}, "a level of 50 or more") if values.max() >= 30 else None
        [(usual, count)] = Counter(values.tolist()).most_common(1)
        if path in words.CODE and len(set(values)) <= 50 and 2 * count > len(values):
            return {"not_equals": int(usual)}, f"a code other than the usual {usual:.0f}"
        return None
    texts = column.texts
    if column.kind != "text" or len(texts) > _MOST_STATES:
        return None
    if path in words.SEVERITY and (levels := [t for t in texts if t.lower() in words.LEVELS]):
        first = levels[0]
        spell = str.upper if first.isupper() else str.title if first.istitle() else str.lower
        seen = [text for text in texts if text.lower() in (*words.ERRORS, *words.OTHER_ERRORS)]
        return {"equals": list(dict.fromkeys([*map(spell, words.ERRORS), *seen]))}, "an error"
    if good := [text for text in texts if text.lower() in words.GOOD]:
        return {"not_equals": good if good[1:] else good[0]}, f"other than {' or '.join(good)}"
    on = [text for text in texts if text.lower() in words.ON]
    return ({"equals": on[0]}, on[0]) if on else None


def _are_whole(values: Array) -> bool:
    return bool((values[np.isfinite(values)] % 1 == 0).all())
