"""A schema as nodes, and as the table of them that kernels follow."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpmstream.formats.cells.array_column import NumberColumn

MOST_LEVELS = 32
"""Of nesting in a record that is not declined."""
_MOST_NODES = 20_000  # A tape numbers them in 16 bits.

# How a value is written. Those from RECORD on have children.
(
    NULL,
    VARINT,
    ZIGZAG,
    SYMBOL,  # Avro's index, below `size`
    FLAG,
    FIXED32,
    FIXED64,
    FIXED,  # `size` bytes
    BYTES,
    STRING,
    RECORD,
    ENTRY,  # A record whose first two fields are a key and a value. Repeated, it makes an object.
    UNION,  # Stands for the one of its children that is present
    BLOCKS,  # Avro's array or map, which stands for its repeated child
    OPAQUE,  # A message that is checked, and gives its bytes
) = range(15)

ROW = np.dtype(
    [
        *((name, "i4") for name in ("first", "count", "number", "size", "cost", "rival")),
        ("wire", "u1"),
        *((name, "?") for name in ("noted", "repeated", "optional", "closed", "declined")),
    ],
    align=True,
)
"""A node's `count` children are the rows from `first` on, in order of `number`. Nodes of which a
message may hold only one have the same `rival`. Those and the kept are `noted` on the tape."""

Wanted = Collection[tuple[str, ...]]


@dataclass(eq=False)
class Node:
    wire: int
    name: str = ""
    children: list["Node"] = field(default_factory=list)
    """Nodes of one type share this list, so a type may hold itself."""
    convert: Callable[..., Sequence[Any]] | None = None
    """Makes its cells of what was written: an array of numbers or a list, or one for each child."""
    repeated: bool = False
    size: int = 0
    number: int = 0
    default: Any = None
    oneof: str | None = None
    closed: bool = False
    """A number that none of its children has, as a field or an enum's value, is declined."""
    cost: int = 0
    """What it takes of a record's allowance."""
    flattened: bool = False
    """Though it is repeated, no path gives it as an array."""
    declined: bool = False
    """A record that has it is left to the library."""
    kept: bool = False

    @cached_property
    def fields(self) -> dict[str, "Node"]:
        return {child.name: child for child in self.children}


DECLINED = Node(NULL, declined=True)


def each(convert: Callable[[Any], Any]) -> Callable[[Any], list[Any]]:
    """A node's `convert`, which asks this one once for each distinct cell."""

    def converted(written: Any) -> list[Any]:
        cells = written.tolist() if isinstance(written, np.ndarray) else written
        return list(map({cell: convert(cell) for cell in set(cells)}.__getitem__, cells))

    return converted


def as_booleans(bits: NDArray[np.int64]) -> NumberColumn:
    return NumberColumn(bits != 0)


def as_doubles(bits: NDArray[np.int64]) -> NumberColumn:
    return NumberColumn(bits.view(np.float64))


def as_floats(bits: NDArray[np.int64]) -> NumberColumn:
    with np.errstate(invalid="ignore"):  # A signalling NaN
        return NumberColumn(bits.astype(np.uint32).view(np.float32).astype(np.float64))


class Layout:
    """A schema in which the nodes that paths lead to or through are `kept`, as a tree of copies."""

    def __init__(self, root: Node, wanted: Wanted) -> None:
        self._copies = 0
        self._rivals: dict[Node, Node] = {}
        self.root = self._kept(root, wanted, ())
        self.nodes, firsts = [self.root], {}
        for node in self.nodes:
            if node.children and id(node.children) not in firsts:
                firsts[id(node.children)] = len(self.nodes)
                self.nodes += sorted(node.children, key=attrgetter("number"))
        if max(self._copies, len(self.nodes)) > _MOST_NODES:
            self.nodes = [DECLINED]
        rows = {node: row for row, node in enumerate(self.nodes)}
        table = [
            (
                *(firsts.get(id(node.children), 0), len(node.children), node.number, node.size),
                *(node.cost, rows[self._rivals.get(node, node)], node.wire),
                *(node.kept or node in self._rivals, node.repeated, node.default is None),
                *(node.closed, node.declined),
            )
            for node in self.nodes
        ]
        self.table: NDArray[Any] = np.array(table, ROW)

    def _kept(self, node: Node, wanted: Wanted, above: tuple[int, ...]) -> Node:
        self._copies += 1
        if node.wire < RECORD or node.wire == OPAQUE:
            return replace(node, kept=True)
        # An array, an object or a converted record may be used whole, whatever the path says.
        whole = () in wanted or node.convert or (node.repeated and not node.flattened)
        endless = whole and id(node.children) in above
        if endless or len(above) >= MOST_LEVELS or self._copies > _MOST_NODES:
            return replace(node, declined=True, kept=True)
        children = []
        oneofs: dict[str, Node] = {}
        for child in node.children:
            own = {()} if whole else wanted
            if node.wire == RECORD and not whole:
                own = {parts[1:] for parts in wanted if parts[0] == child.name}
            copy = self._kept(child, own, (*above, id(node.children))) if own else replace(child)
            if child.oneof:
                self._rivals[copy] = oneofs.setdefault(child.oneof, copy)
            children.append(copy)
        return replace(node, children=children, kept=True)
