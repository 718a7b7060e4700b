"""Reads a watched topic as its own agents would: by its schema, serializers and Record types."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import faust
from faust.exceptions import KeyDecodeError
from faust.serializers import codecs
from faust.serializers.registry import Registry
from faust.types import Message

from cpmstream.config import MonitorConfig
from cpmstream.errors import raised
from cpmstream.formats.codecs.payloads import parse_json
from cpmstream.formats.hooks import Hooks
from cpmstream.formats.keys import key_bytes
from cpmstream.formats.objects import document
from cpmstream.formats.parser import Parsed
from cpmstream.formats.problems import TOO_LARGE, Problem, Unusable
from cpmstream.formats.records import MAX_KEY_BYTES, MAX_RECORD_BYTES, Records
from cpmstream.monitors.identity import FAUST_METADATA, flat_fields
from cpmstream.streaming import internals
from cpmstream.streaming.record_types import defaults_in_json

_RECORD = "@record"
_MOST_KEYS = 100_000


def hooks_for(topic: Any, monitor: MonitorConfig, hooks: Hooks, by_format: bool) -> Hooks:
    """`hooks`, with what the topic needs. Plain JSON needs nothing, and stays on the fast path.

    With `by_format`, values are left to the monitor's `format`.
    """
    schema = topic.schema
    if not (monitor.key_paths or _has_raw_keys(topic)):
        hooks = replace(hooks, keys=_Keys(topic))
    if by_format:
        return hooks
    codec = _codec(schema.value_serializer or topic.app.conf.value_serializer)
    plain = _is_standard(topic, "loads_value") and codec in (codecs.json, codecs.raw)
    if not internals.is_record(schema.value_type):
        return hooks if plain else replace(hooks, parse=_Values(topic))
    defaults = defaults_in_json(schema.value_type, monitor, plain and not hooks.value)
    if defaults is not None:
        return replace(hooks, defaults=defaults)
    if hooks.value:
        return replace(hooks, value=_of_record(hooks.value), parse=_Values(topic, with_record=True))
    return replace(hooks, parse=_Values(topic))


@dataclass(frozen=True, slots=True)
class _Values:
    topic: Any
    with_record: bool = False

    def __call__(self, records: Records) -> Parsed:
        documents, rows, problems = [], [], {}
        for row, raw in enumerate(records.values):
            if raw is not None and len(raw) > MAX_RECORD_BYTES:
                problems[row] = TOO_LARGE
            elif raw is not None:
                try:
                    documents.append(self._document(_message(self.topic, records, row)))
                    rows.append(row)
                except Unusable as error:
                    problems[row] = error.problem
                except (Exception, SystemExit) as error:
                    why = raised(error.__cause__ or error)
                    problems[row] = Problem("malformed", f"the topic's value serializer {why}")
        return Parsed(None, documents, rows, problems, records.values.count(None))

    def _document(self, message: Message) -> Any:
        value = self.topic.schema.loads_value(self.topic.app, message)
        if isinstance(value, bytes):  # A codec that only unwraps, such as "binary"
            return parse_json(value)
        found = _plain(value)
        return {**found, _RECORD: value} if self.with_record else found


class _Keys:
    """A key that its serializer cannot read is used as it is."""

    def __init__(self, topic: Any) -> None:
        self._topic, self._known = topic, dict[bytes | None, bytes | None]()
        # Another schema may read a key by its record's headers.
        self._room = _MOST_KEYS if _is_standard(topic, "loads_key") else 0

    def __call__(self, records: Records) -> list[bytes | None]:
        known, keys = self._known, []
        for row, raw in enumerate(records.keys):
            if (key := known.get(raw)) is None and raw is not None:
                short = len(raw) <= 16 * MAX_KEY_BYTES
                key = self._read(_message(self._topic, records, row)) if short else raw
                if len(known) < self._room and len(raw) <= MAX_KEY_BYTES:
                    known[raw] = key
            keys.append(key)
        return keys

    def _read(self, message: Message) -> bytes | None:
        try:
            key = _plain(self._loaded(message))
            fields = flat_fields(key) if isinstance(key, dict | list) else {"": key}
            return key_bytes(fields if len(fields) != 1 else next(iter(fields.values())))
        except (Exception, SystemExit):
            return message.key

    def _loaded(self, message: Message) -> Any:
        app, schema = self._topic.app, self._topic.schema
        try:
            return schema.loads_key(app, message)
        except KeyDecodeError:  # as for a Record of a type that only its producer has
            return codecs.loads(
                schema.key_serializer or app.conf.key_serializer, message.key or b""
            )


class _Fields(dict[str, Any]):
    """A Record as a dict that has its attributes too, so that one function serves everywhere."""

    __slots__ = ("record",)

    def __getattribute__(self, name: str) -> Any:
        record = _Fields.record.__get__(self)  # type: ignore[attr-defined]
        is_own = not hasattr(dict, name) or dict.__contains__(self, name)
        return getattr(record, name) if is_own else dict.__getattribute__(self, name)


def _of_record(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def value(found: dict[str, Any]) -> Any:
        fields = _Fields(found)
        fields.record = dict.pop(fields, _RECORD)  # type: ignore[attr-defined]
        return function(fields)

    value.__name__ = getattr(function, "__name__", type(function).__name__)
    return value


def _plain(value: Any) -> Any:
    if value is None or type(value) in (float, int, str, bool):
        return value
    if isinstance(value, faust.Record):
        return {name: _plain(getattr(value, name)) for name in internals.fields_of(type(value))}
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items() if name != FAUST_METADATA}
    return list(map(_plain, value)) if isinstance(value, list | tuple) else document(value)


def _message(topic: Any, records: Records, row: int) -> Message:
    headers: Any = list(records.headers(row)) if records.headers else []
    seconds, key, value = records.times_ms[row] / 1000, records.keys[row], records.values[row]
    return Message(topic.topics[0], -1, -1, seconds, 0, headers, key, value, None)


def _has_raw_keys(topic: Any) -> bool:
    codec = _codec(topic.schema.key_serializer or topic.app.conf.key_serializer)
    untyped = topic.schema.key_type in (None, bytes, str)
    return untyped and codec is codecs.raw and _is_standard(topic, "loads_key")


def _is_standard(topic: Any, method: str) -> bool:
    own = getattr(type(topic.schema), method) is getattr(faust.Schema, method)
    return own and topic.app.conf.Serializers is Registry


def _codec(given: Any) -> type | None:
    """Its class, unless it is a chain, or is not registered yet."""
    try:
        codec: Any = codecs.get_codec(given or "raw")
    except (KeyError, TypeError):
        return None
    return None if getattr(codec, "children", True) else type(codec)
