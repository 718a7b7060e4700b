"""Sensor Measurement Lists (RFC 8428) in JSON or CBOR, resolved as its section 4.6 says."""

import io
import math
from decimal import Decimal
from typing import Any

from cpmstream.formats.codecs.payloads import parse_json
from cpmstream.formats.problems import Unusable, shown

MOST_RECORDS = 200_000

_RELATIVE_BELOW = 2**28  # A smaller time counts from now.
_VERSIONS = (*range(1, 11), 26)  # 26 adds the secondary units of RFC 8798.
_CBOR_ARRAY = range(0x80, 0xA0)
_CBOR_NAMES = (
    "bs",
    "bv",
    "bu",
    "bt",
    "bn",
    "bver",
    "n",
    "u",
    "v",
    "vs",
    "vb",
    "s",
    "t",
    "ut",
    "vd",
)
_CBOR_LABELS = dict(enumerate(_CBOR_NAMES, -6))
_NO_BASES: dict[str, Any] = {"bn": "", "bt": 0, "bu": None, "bv": None, "bs": None, "bver": 10}
_LABELS = frozenset(_CBOR_NAMES)


def parse_senml(raw: bytes, now: float | None = None) -> list[dict[str, Any]]:
    """A pack's readings in order of time. `now` is when it was sent, in seconds, if known."""
    document = _from_cbor(raw) if raw and raw[0] in _CBOR_ARRAY else parse_json(raw)
    items = document if type(document) is list else [document]
    packs = items if all(type(item) is list for item in items) else [items]
    if sum(map(len, packs)) > MOST_RECORDS:
        raise Unusable("too_large", f"the pack has more than {MOST_RECORDS:,} records")
    try:
        return [reading for pack in packs for reading in _resolved(pack, now)]
    except OverflowError:
        raise _not_senml("a number is too large") from None


def _resolved(pack: list[Any], now: float | None) -> list[dict[str, Any]]:
    bases, timed = _NO_BASES, []
    for record in pack:
        if type(record) is not dict:
            raise _not_senml(f"it holds {shown(record)} in place of an object")
        if not record.keys() <= _LABELS:
            _check_labels(record)
        if not record.keys().isdisjoint(_NO_BASES):
            bases = {label: record.get(label, base) for label, base in bases.items()}
            if bases["bver"] not in _VERSIONS:
                raise _not_senml(f"its version, {shown(bases['bver'])}, is not one that we know")
        if reading := _reading(record, bases):
            time = _number(bases, "bt") + _number(record, "t")
            if time < _RELATIVE_BELOW and now is not None:
                time += now
            if time >= _RELATIVE_BELOW:
                reading["timestamp"] = time
            timed.append((time, reading))
    timed.sort(key=lambda pair: pair[0])
    return [reading for _, reading in timed]


def _reading(record: dict[Any, Any], bases: dict[str, Any]) -> dict[str, Any] | None:
    """None for a record that only sets bases."""
    if record.keys() <= _NO_BASES.keys():
        return None
    base_name, own_name = bases["bn"], record.get("n", "")
    if type(base_name) is not str or type(own_name) is not str:
        raise _not_senml("a name is not text")
    reading = {
        "name": base_name + own_name,
        "base_name": base_name,
        "n": own_name,
        "unit": record.get("u", bases["bu"]),
        "value": _value(record, bases),
    }
    if bases["bs"] is not None:
        reading["sum"] = _number(bases, "bs") + _number(record, "s")
    elif "s" in record:
        reading["sum"] = _number(record, "s")
    return reading


def _value(record: dict[Any, Any], bases: dict[str, Any]) -> Any:
    if "v" in record:
        if bases["bv"] is None or record["v"] is None:
            return record["v"]
        return _number(bases, "bv") + _number(record, "v")
    if "vb" in record or "vs" in record:
        return record.get("vb", record.get("vs"))
    return None if "s" in record or "vd" in record else bases["bv"]


def _number(record: dict[Any, Any], label: str) -> float:
    cell = record.get(label, 0)
    if type(cell) in (int, float):
        return cell
    try:
        if isinstance(cell, str) and math.isfinite(number := float(cell)):
            return number
    except ValueError:
        pass
    raise _not_senml(f"{label} is {shown(cell)}, not a number")


def _check_labels(record: dict[Any, Any]) -> None:
    if record.keys().isdisjoint(_LABELS):
        raise _not_senml("an object has none of its labels, such as n and v")
    for label in record:
        if isinstance(label, str) and label.endswith("_"):
            raise _not_senml(f"it needs the extension {shown(label)}")


def _from_cbor(raw: bytes) -> Any:
    import cbor2

    try:
        pack = cbor2.load(io.BytesIO(raw))
        if len(pack) > MOST_RECORDS:
            return pack
        return [
            {_CBOR_LABELS.get(label, label): _scalar(cell) for label, cell in record.items()}
            for record in pack
        ]
    except Exception:  # Its tags run other libraries, each with errors of its own.
        raise _not_senml(shown(raw)) from None


def _scalar(cell: Any) -> Any:
    """CBOR has tags for much that SenML does not hold, such as a list that holds itself."""
    if isinstance(cell, Decimal):
        return float(cell)
    return cell if isinstance(cell, str | bytes | int | float | None) else {}


def _not_senml(why: str) -> Unusable:
    return Unusable("malformed", f"the record is not SenML: {why}")
