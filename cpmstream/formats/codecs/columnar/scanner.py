"""A batch of records, scanned a schema at a time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cpmstream.formats.codecs.columnar.kernels import ITEM, SIZE_BITS, Rules, scan_records
from cpmstream.formats.codecs.columnar.nodes import RECORD, STRING, Layout, Node, Wanted
from cpmstream.formats.codecs.columnar.scan import Scan, with_prefix
from cpmstream.formats.records import MAX_RECORD_BYTES, sizes_of

LEAST_BYTES = 4096
"""In a batch, for each schema that is scanned. The libraries read fewer in less time."""
_MOST_SCHEMAS = 32  # In one batch
_MOST_ITEMS = 2**22  # On a tape, at 16 bytes each. Records that find it full are declined.


class Schema(NamedTuple):
    root: Node
    is_avro: bool
    allowance: int = 0
    """For the costs of one record's nodes."""


Locate = Callable[[bytes], tuple[int, Schema] | None]
"""Where a record's payload starts, and its schema, as for all that have those first bytes."""


def warm_up() -> None:
    schema = Schema(Node(RECORD, children=[Node(STRING, "a")]), is_avro=True)
    [scan], _ = Scanner(lambda _: (0, schema), [()]).scan([b"\2a"] * LEAST_BYTES)
    scan.cells(())


class Scanner:
    def __init__(self, locate: Locate, wanted: Wanted, longest: int = MAX_RECORD_BYTES) -> None:
        self._locate, self._wanted, self._longest = locate, wanted, longest
        self._layouts: dict[Node, Layout] = {}

    def scan(self, records: Sequence[Any]) -> tuple[list[Scan], list[int]]:
        """Gives the rows that it declined too. A record may be None."""
        sizes = sizes_of(records)
        most = min(sizes.sum() // LEAST_BYTES, _MOST_SCHEMAS)
        text = b"".join(records if sizes.all() else filter(None, records)) if most else b""
        spans = (np.cumsum(sizes) - sizes) << SIZE_BITS | sizes
        pending = np.flatnonzero((sizes > 0) & (sizes <= self._longest))
        scans, declined = [], np.ones(len(records), np.bool_)
        tried: set[bytes] = set()
        while len(tried) < most and (found := self._next(records, pending, tried)):
            at, framing, schema = found
            tried.add(framing)
            rows = pending[at:][with_prefix(text, spans[pending[at:]], framing)]
            payloads = spans[rows] + (len(framing) << SIZE_BITS) - len(framing)
            if schema.root not in self._layouts:
                self._layouts[schema.root] = Layout(schema.root, self._wanted)
            layout = self._layouts[schema.root]
            room = 2 * sizes[rows].sum() + len(layout.nodes)
            tape, roots = np.empty(min(room, _MOST_ITEMS), ITEM), np.empty(len(rows), np.int64)
            rules = Rules(layout.table, schema.is_avro, schema.allowance)
            if used := scan_records(np.frombuffer(text, np.uint8), payloads, rules, tape, roots):
                scans.append(Scan(layout, text, tape[:used], rows[roots >= 0]))
                declined[scans[-1].rows] = False
            pending = pending[at + 1 :][declined[pending[at + 1 :]]]
        return scans, np.flatnonzero(declined).tolist()

    def _next(
        self, records: Sequence[bytes], pending: Any, tried: set[bytes]
    ) -> tuple[int, bytes, Schema] | None:
        """The first of those rows with a framing that is new, and that has a schema."""
        for at, row in enumerate(pending):
            located = self._locate(records[row])
            if located and (framing := records[row][: located[0]]) not in tried:
                return at, framing, located[1]
        return None
