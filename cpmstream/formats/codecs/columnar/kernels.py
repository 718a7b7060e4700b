"""Kernels that check records against a table of nodes, and write the kept ones on a tape.

No step reads at or past `end`. Each gives `_FAILED` for bytes that a library might refuse, or might
read in another way. Each turn of a loop takes a byte or leaves a node, so all of them end.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpmstream._jit import kernel, step
from cpmstream.formats.codecs.columnar import nodes as wires

Bytes = NDArray[np.uint8]
Array = NDArray[Any]

ITEM = np.dtype([("value", "i8"), ("parent", "i4"), ("node", "u2")], align=True)
"""`parent` is a place on the tape. `value` has a number's bits, or is a span of the text."""
SIZE_BITS = 24
"""A span is its start, and then its size in this many bits."""
SIZE_MASK = 2**SIZE_BITS - 1

_FAILED = -1
_LEVEL = np.dtype([("node", "i8"), ("item", "i8"), ("left", "i8")])
"""A node that is open. `left` counts Avro's fields or items, and is the end of a message."""
_BY_VARINT, _BY_FIXED64, _BY_LENGTH, _BY_FIXED32 = 0, 1, 2, 5
_WIRE_TYPES = np.full(wires.OPAQUE + 1, _BY_LENGTH)
_WIRE_TYPES[[wires.VARINT, wires.FIXED64, wires.FIXED32]] = _BY_VARINT, _BY_FIXED64, _BY_FIXED32
_SURELY_SET = 0x7FFFFFFF
"""A varint with any of these bits is not zero, whatever type it is cut down to."""


class Rules(NamedTuple):
    nodes: Array
    is_avro: bool
    allowance: int
    """For the costs of one record's nodes."""


@kernel
def scan_records(text: Bytes, spans: Array, rules: Rules, tape: Array, roots: Array) -> int:
    """Gives the tape's length. Each record's place on it goes in `roots`, or -1 if declined."""
    nodes, used = rules.nodes, 0
    levels, latest = np.empty(wires.MOST_LEVELS, _LEVEL), np.full(len(nodes), -1)
    for i in range(len(spans)):
        at = spans[i] >> SIZE_BITS
        end = at + (spans[i] & SIZE_MASK)
        if rules.is_avro:
            after = _avro(text, at, end, nodes, tape, used, levels)
        else:
            after = _protobuf(text, at, end, rules, tape, used, levels, latest)
        if after == _FAILED:
            roots[i] = -1
            for rival in range(len(latest)):
                latest[rival] = -1
        else:
            roots[i], used = used, after
    return used


@step
def sort_by_node(tape: Array, ends: Array, order: Array) -> None:
    """A counting sort. `ends` starts as zeros, and gets where each node's items end in `order`."""
    for i in range(len(tape)):
        ends[tape[i].node] += 1
    start = 0
    for row in range(len(ends)):
        ends[row], start = start, start + ends[row]
    for i in range(len(tape)):
        row = tape[i].node
        order[np.uint64(ends[row])] = i
        ends[row] += 1


@step
def find_held(tape: Array, items: Array, parents: Array, held: Array, owners: Array) -> int:
    """Writes the items that have one of those parents, with its index. Gives their count."""
    count, owner = 0, 0
    for item in items:
        parent = tape[np.uint64(item)].parent
        while owner < len(parents) and parents[np.uint64(owner)] < parent:
            owner += 1
        if owner < len(parents) and parents[np.uint64(owner)] == parent:
            held[np.uint64(count)], owners[np.uint64(count)] = item, owner
            count += 1
    return count


@step
def starting_with(text: Bytes, spans: Array, prefix: Bytes, out: Array) -> None:
    for i in range(len(spans)):
        at, same, most = spans[i] >> SIZE_BITS, 0, min(spans[i] & SIZE_MASK, len(prefix))
        while same < most and _byte(text, at + same) == prefix[same]:
            same += 1
        out[i] = same == len(prefix)


@step
def copy_spans(text: Bytes, spans: Array, out: Bytes) -> None:
    """Leaves a byte as it is after each."""
    to = 0
    for span in spans:
        start = span >> SIZE_BITS
        for at in range(span & SIZE_MASK):
            out[np.uint64(to + at)] = _byte(text, start + at)
        to += (span & SIZE_MASK) + 1


@step
def _avro(
    text: Bytes, at: int, end: int, nodes: Array, tape: Array, used: int, levels: Array
) -> int:
    """The tape's length after one record (Avro specification, "Binary Encoding")."""
    row, parent, depth = 0, -1, 0
    while True:
        node, item = nodes[row], used
        value, at = _avro_value(text, at, end, node)
        if at == _FAILED or node.declined or used == len(tape) or depth == len(levels):
            return _FAILED
        used = _note(tape, used, row, parent, value) if node.noted else used
        if node.wire == wires.UNION:
            row, parent = node.first + value, item
            continue
        if node.wire >= wires.RECORD:
            level, depth = levels[depth], depth + 1
            level.node, level.item = row, item
            level.left = 0 if node.wire == wires.BLOCKS else node.count
        while depth:
            level = levels[depth - 1]
            holder = nodes[level.node]
            if holder.wire == wires.BLOCKS and not level.left:
                level.left, at = _block(text, at, end)
                if at == _FAILED:
                    return _FAILED
            if level.left:
                row = holder.first + max(holder.count - level.left, 0)
                parent, level.left = level.item, level.left - 1
                break
            depth -= 1
        if not depth:
            return used if at == end else _FAILED


@step
def _avro_value(text: Bytes, at: int, end: int, node: Any) -> tuple[int, int]:
    """What a node has before its children, and where that ends."""
    wire = node.wire
    if wire == wires.FIXED32 or wire == wires.FIXED64:
        return _fixed(text, at, end, 4 if wire == wires.FIXED32 else 8)
    if wire == wires.FLAG:
        value, at = _fixed(text, at, end, 1)
        return value, at if value <= 1 else _FAILED
    if wire == wires.FIXED:
        return _span(text, at, end, node.size, False)
    if wire == wires.NULL or (wire >= wires.RECORD and wire != wires.UNION):
        return 0, at
    value, at = _zigzag(text, at, end)
    if at == _FAILED:
        return 0, _FAILED
    if wire == wires.STRING or wire == wires.BYTES:
        return _span(text, at, end, value, wire == wires.STRING)
    return value, at if wire == wires.ZIGZAG or 0 <= value < node.size else _FAILED


@step
def _block(text: Bytes, at: int, end: int) -> tuple[int, int]:
    """How many items follow, and where. Each takes a byte or more, or the schema is refused."""
    count, at = _zigzag(text, at, end)
    if count < 0 and at != _FAILED:
        count, at = -count, _zigzag(text, at, end)[1]  # Past the block's size
    return count, at if 0 <= count <= end - at else _FAILED


@step
def _protobuf(
    text: Bytes,
    at: int,
    end: int,
    rules: Rules,
    tape: Array,
    used: int,
    levels: Array,
    latest: Array,
) -> int:
    """The tape's length after one message (protobuf.dev, "Encoding").

    `latest` has the last parent of each kept rival. Of two in one message the library would merge
    them or keep one. It refuses a record with only unknown fields, and counts no zero as known.
    """
    nodes, allowance = rules.nodes, rules.allowance - rules.nodes[0].cost
    if nodes[0].declined or used == len(tape):
        return _FAILED
    own, parent, depth, known, unknown = 0, used, 0, False, False
    used = _note(tape, used, 0, -1, 0)
    while at < end or depth:
        if at == end:
            depth -= 1
            own, parent, end = levels[depth].node, levels[depth].item, levels[depth].left
            continue
        tag, after = _varint(text, at, end)
        if after == _FAILED or after - at > 5 or not 8 <= tag < 2**32:
            return _FAILED
        value, at = _protobuf_value(text, after, end, tag & 7)
        row = _child(nodes, nodes[own], tag >> 3)
        if at == _FAILED or (nodes[own].closed if row == _FAILED else nodes[row].declined):
            return _FAILED
        if row == _FAILED:
            unknown |= depth == 0
            continue
        node, item, start = nodes[row], used, value >> SIZE_BITS
        if not depth:
            known = node.optional or _is_set(value, tag & 7)
        if tag & 7 != _WIRE_TYPES[node.wire]:
            if tag & 7 != _BY_LENGTH or not node.repeated:
                return _FAILED
            used = _packed(text, start, at, nodes, row, tape, used, parent)
            if used == _FAILED:
                return _FAILED
            continue
        if node.wire == wires.STRING and not _is_utf8(text, start, at):
            return _FAILED
        if node.wire == wires.VARINT and node.closed and _child(nodes, node, value) == _FAILED:
            return _FAILED
        if node.noted:
            if used == len(tape) or (not node.repeated and latest[node.rival] == parent):
                return _FAILED
            used, latest[node.rival] = _note(tape, used, row, parent, value), parent
        if node.wire >= wires.RECORD:
            allowance -= node.cost
            if depth == len(levels):
                return _FAILED
            levels[depth].node, levels[depth].item, levels[depth].left = own, parent, end
            own, parent, depth, at, end = row, item, depth + 1, start, at
    return used if allowance >= 0 and (known or not unknown) else _FAILED


@step
def _protobuf_value(text: Bytes, at: int, end: int, wire_type: int) -> tuple[int, int]:
    if wire_type in (_BY_FIXED32, _BY_FIXED64):
        return _fixed(text, at, end, 4 if wire_type == _BY_FIXED32 else 8)
    value, after = _varint(text, at, end)
    if wire_type == _BY_VARINT or after == _FAILED:
        return value, after
    if wire_type != _BY_LENGTH or after - at > 4:
        return 0, _FAILED
    return _span(text, after, end, value, False)


@step
def _is_set(value: int, wire_type: int) -> bool:
    if wire_type == _BY_FIXED64:
        return value << 1 != 0
    return value & (SIZE_MASK if wire_type == _BY_LENGTH else _SURELY_SET) != 0


@step
def _packed(
    text: Bytes, at: int, end: int, nodes: Array, row: int, tape: Array, used: int, parent: int
) -> int:
    node = nodes[row]
    while at < end:
        value, at = _protobuf_value(text, at, end, _WIRE_TYPES[node.wire])
        unlisted = node.closed and _child(nodes, node, value) == _FAILED
        if at == _FAILED or used == len(tape) or unlisted:
            return _FAILED
        used = _note(tape, used, row, parent, value) if node.noted else used
    return used


@step
def _child(nodes: Array, node: Any, number: int) -> int:
    low, high = np.int64(node.first), np.int64(node.first + node.count)
    if 0 < number <= node.count and nodes[low + number - 1].number == number:
        return int(low + number - 1)
    while low < high:
        middle = (low + high) >> 1
        if nodes[middle].number == number:
            return int(middle)
        low, high = (middle + 1, high) if nodes[middle].number < number else (low, middle)
    return _FAILED


@step
def _note(tape: Array, used: int, row: int, parent: int, value: int) -> int:
    item = tape[used]
    item.node, item.parent, item.value = row, parent, value
    return used + 1


@step
def _byte(text: Bytes, at: int) -> int:
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]  # Unsigned is not wrapped.


@step
def _varint(text: Bytes, at: int, end: int) -> tuple[int, int]:
    """Apart from the loop, it is small enough to be inlined."""
    if at < end and _byte(text, at) < 0x80:
        return _byte(text, at), at + 1
    return _long_varint(text, at, end)


@step
def _long_varint(text: Bytes, at: int, end: int) -> tuple[int, int]:
    value, shift = 0, 0
    while at < end:
        byte, at = _byte(text, at), at + 1
        if shift == 63 and byte > 1:
            break
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value, at
        shift += 7
    return 0, _FAILED


@step
def _zigzag(text: Bytes, at: int, end: int) -> tuple[int, int]:
    value, at = _varint(text, at, end)
    return (value >> 1 & (2**63 - 1)) ^ -(value & 1), at


@step
def _fixed(text: Bytes, at: int, end: int, size: int) -> tuple[int, int]:
    if size > end - at:
        return 0, _FAILED
    value = 0
    for i in range(size):
        value |= _byte(text, at + i) << 8 * i
    return value, at + size


@step
def _span(text: Bytes, at: int, end: int, size: int, utf8: bool) -> tuple[int, int]:
    if not 0 <= size <= end - at or (utf8 and not _is_utf8(text, at, at + size)):
        return 0, _FAILED
    return at << SIZE_BITS | size, at + size


@step
def _is_utf8(text: Bytes, at: int, end: int) -> bool:
    """By the table of well-formed sequences in section 4 of RFC 3629."""
    while at < end:
        lead, at = _byte(text, at), at + 1
        if lead < 0x80:
            continue
        more = 1 + (lead >= 0xE0) + (lead >= 0xF0)
        if not 0xC2 <= lead <= 0xF4 or more > end - at:
            return False
        low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
        high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
        for _ in range(more):
            if not low <= _byte(text, at) <= high:
                return False
            low, high, at = 0x80, 0xBF, at + 1
    return True
