"""Influx line protocol, read into the shape of Telegraf's JSON."""

import re
from typing import Any

from cpmstream.formats.problems import Problem, shown

_NAME = r"(?:[^\\ ,=\n]++|\\[^\n])++"
_TAG = re.compile(rf",({_NAME})=((?:[^\\ ,\n]++|\\[^\n])++)")
_FIELD = re.compile(rf'({_NAME})=("(?:[^\\"]++|\\.)*+"|[^ ,"\r\n]++)', re.DOTALL)
_LINE = re.compile(
    rf"(?P<name>(?:[^\\ ,\n]++|\\[^\n])++)(?P<tags>(?:{_TAG.pattern})*+) ++"
    rf"(?P<fields>{_FIELD.pattern}(?:,{_FIELD.pattern})*+)"
    r"(?: ++(?P<time>-?\d{1,19}))?[ \t\r]*+(?:\n|\Z)",
    re.DOTALL,
)
_BETWEEN_LINES = re.compile(r"(?:\s++|#[^\n]*+)*+")
_NAME_ESCAPE = re.compile(r"\\([ ,=])")
_STRING_ESCAPE = re.compile(r'\\(["\\])')
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def parse_influx(raw: bytes) -> tuple[list[dict[str, Any]], Problem | None]:
    """The points of a record's good lines, and the problem of its first bad line."""
    text = raw.decode("utf-8-sig", "surrogateescape")
    points, problem = [], None
    at = _past_blanks(text, 0)
    if not text.strip():
        problem = Problem("malformed", "the record is empty")
    while at < len(text):
        line = _LINE.match(text, at)
        end = line.end() if line else text.find("\n", at) + 1 or len(text)
        try:
            points.append(_point(line))
        except ValueError:
            problem = problem or Problem(
                "malformed", f"a line is not Influx line protocol: {shown(text[at:end].strip())}"
            )
        at = _past_blanks(text, end)
    return points, problem


def _past_blanks(text: str, at: int) -> int:
    blanks = _BETWEEN_LINES.match(text, at)
    return blanks.end() if blanks else at


def _point(line: re.Match[str] | None) -> dict[str, Any]:
    if line is None:
        raise ValueError
    point: dict[str, Any] = {
        "name": _unescaped(line["name"]),
        "tags": {_unescaped(name): _unescaped(tag) for name, tag in _TAG.findall(line["tags"])},
        "fields": {_unescaped(name): _field(text) for name, text in _FIELD.findall(line["fields"])},
    }
    if line["time"]:
        point["timestamp"] = int(line["time"])
    return point


def _unescaped(name: str) -> str:
    return _NAME_ESCAPE.sub(r"\1", name) if "\\" in name else name


def _field(text: str) -> Any:
    if text[0] == '"':
        return _STRING_ESCAPE.sub(r"\1", text[1:-1])
    if "_" in text:
        raise ValueError
    if text[-1] in "iu":
        return int(text[:-1])
    flag = _BOOLEANS.get(text.lower())
    return float(text) if flag is None else flag
