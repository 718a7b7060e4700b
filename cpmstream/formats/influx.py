"""Influx line protocol, read into the shape of Telegraf's JSON."""

import re
from typing import Any

from cpmstream.formats.problems import Problem, shown

_NAME = r"(?:[^\\ ,=]++|\\.)++"
_TEXT = r"(?:[^\\ ,]++|\\.)++"
_TAG = re.compile(rf",({_NAME})=({_TEXT})")
_FIELD = re.compile(rf'({_NAME})=("(?:[^\\"]++|\\.)*+"|[^ ,"]++)')
_LINE = re.compile(
    rf"(?P<name>{_TEXT})(?P<tags>(?:,{_NAME}={_TEXT})*+) ++"
    rf"(?P<fields>{_FIELD.pattern}(?:,{_FIELD.pattern})*)"
    r"(?: ++(?P<time>-?\d{1,19}))?"
)
_NAME_ESCAPE = re.compile(r"\\([ ,=])")
_STRING_ESCAPE = re.compile(r'\\(["\\])')
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def parse_influx(raw: bytes) -> tuple[list[dict[str, Any]], Problem | None]:
    """The points of a record's good lines, and the problem of its first bad line."""
    text = raw.decode("utf-8", "surrogateescape").removeprefix("\ufeff").strip()
    points = []
    problem = None if text else Problem("malformed", "the record is empty")
    for line in map(str.strip, text.split("\n")):
        try:
            if line and line[0] != "#":
                points.append(_point(line))
        except ValueError:
            problem = problem or Problem(
                "malformed", f"a line is not Influx line protocol: {shown(line)}"
            )
    return points, problem


def _point(line: str) -> dict[str, Any]:
    parts = _LINE.fullmatch(line)
    if parts is None:
        raise ValueError
    name, tags, fields = parts["name"], _TAG.findall(parts["tags"]), _FIELD.findall(parts["fields"])
    if "\\" in line:
        name = _unescaped(name)
        tags = [(_unescaped(tag), _unescaped(text)) for tag, text in tags]
        fields = [(_unescaped(field), text) for field, text in fields]
    point = {
        "name": name,
        "tags": dict(tags),
        "fields": {key: _field(text) for key, text in fields},
    }
    if parts["time"]:
        point["timestamp"] = int(parts["time"])
    return point


def _unescaped(name: str) -> str:
    return _NAME_ESCAPE.sub(r"\1", name)


def _field(text: str) -> Any:
    if text[0] == '"':
        return _STRING_ESCAPE.sub(r"\1", text[1:-1])
    if "_" in text:
        raise ValueError
    if text[-1] in "iu":
        return int(text[:-1])
    flag = _BOOLEANS.get(text.lower())
    return float(text) if flag is None else flag
