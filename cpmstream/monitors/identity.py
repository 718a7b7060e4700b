"""What names a series: its key, its field and its labels.

A series is known everywhere by one string of bytes. That is its key, and under a monitor with
fields also a zero byte and the field. Labels are no part of it, so they may change.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.event import key_text

UNIT = ""
"""Among packed labels, the name of the unit that a value was written with."""

FAUST_METADATA = "__faust"

_ZERO = b"\0"
_KEY_PART = re.compile(rb"((?:[^\\|]|\\.)*)\|", re.DOTALL)


class Identity:
    """Reads the series of one monitor."""

    def __init__(self, config: MonitorConfig) -> None:
        self._has_fields, self._own = config.has_fields, config.labels
        self._key_names = _key_names(config.key_paths, config.labels)
        self.label_names = list(dict.fromkeys([*self._key_names, *config.labels]))

    def split(self, series: bytes) -> tuple[bytes, str | None]:
        """Its key and its field."""
        if not self._has_fields:
            return series, None
        key, zero, field = series.rpartition(_ZERO)
        return (key, key_text(field)) if zero else (series, None)

    def labels(self, series: bytes, packed: bytes = b"") -> dict[str, str]:
        """Those that its key gives, and those of `packed` that the monitor still has."""
        parts = [self.split(series)[0]]
        if len(self._key_names) > 1:
            escaped = _KEY_PART.findall(parts[0] + b"|")
            parts = [re.sub(rb"\\(.)", rb"\1", part, flags=re.DOTALL) for part in escaped]
        labels = dict(zip(self._key_names, map(key_text, parts), strict=False))
        if packed:
            given = unpacked_labels(packed)
            labels |= {name: key_text(given[name]) for name in self._own if name in given}
        return labels

    def text(self, series: bytes) -> str:
        """For people: `web-1`, or `load1 of web-1`."""
        key, field = self.split(series)
        words = key_words(key_text(key))
        return words if field is None else f"{field} of {words}"


def key_words(key: str) -> str:
    """For a sentence. The JSON of a Faust Record gives its fields, as `fridge=7,store=leeds`."""
    if f'"{FAUST_METADATA}"' not in key:
        return key
    try:
        fields = flat_fields(msgspec.json.decode(key, type=dict[str, Any]))
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return key
    return ",".join(f"{name}={fields[name]}" for name in sorted(fields)) or key


def flat_fields(node: dict[str, Any] | list[Any], prefix: str = "") -> dict[str, Any]:
    """The single values in a Record, by path."""
    fields: dict[str, Any] = {}
    for name, item in node.items() if isinstance(node, dict) else enumerate(node):
        path = f"{prefix}{name}"
        if name != FAUST_METADATA:
            nested = isinstance(item, dict | list)
            fields |= flat_fields(item, f"{path}.") if nested else {path: item}
    return fields


def field_suffix(field: bytes) -> bytes:
    """What follows the key in the series of that field."""
    return _ZERO + field.replace(_ZERO, b"\\0")


def packed_labels(columns: Mapping[str, Sequence[bytes]]) -> list[bytes]:
    """The labels of each observation, as names and values between zero bytes. Empty is absent."""
    template = _ZERO.join(name.encode() + b"\0%b" for name in columns)
    safe = [
        [text.replace(_ZERO, b"\\0") for text in column] if _ZERO in b"".join(column) else column
        for column in columns.values()
    ]
    return list(map(template.__mod__, zip(*safe, strict=True)))


def unpacked_labels(packed: bytes) -> dict[str, bytes]:
    parts = packed.split(_ZERO)
    return {
        name.decode(): text for name, text in zip(parts[::2], parts[1::2], strict=False) if text
    }


def _key_names(paths: Sequence[str], labels: Mapping[str, str]) -> list[str]:
    """Each path's last part, or the whole path where that is another's name."""
    last = [
        path.removesuffix(".*").rpartition(".")[2].replace("*", "key").lstrip("@") for path in paths
    ]
    uses = Counter(last + [name for name, path in labels.items() if path not in paths])
    names = [name if uses[name] == 1 else path for name, path in zip(last, paths, strict=True)]
    return names or ["key"]
