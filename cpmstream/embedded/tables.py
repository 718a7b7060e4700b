"""Events and incident records as frames, of the library that was scanned."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import narwhals.stable.v2 as nw

_TIME = nw.Datetime("us", "UTC")
_TEXT, _WHOLE, _NUMBER = nw.String(), nw.Int64(), nw.Float64()
# The types that narwhals would choose have no null, or no zone.
_IN_PANDAS = {
    str(_TIME): "datetime64[us, UTC]",
    "String": "string",
    "Int64": "Int64",
    "Float64": "float64",
    "Boolean": "bool",
}

# By path. A column's name has _ for each dot.
EVENTS: dict[str, Any] = {
    **dict.fromkeys(("changed_at", "detected_at"), _TIME),
    **dict.fromkeys(("monitor", "key", "field", "type", "summary"), _TEXT),
    **dict.fromkeys(("aspect", "direction", "shape"), _TEXT),
    **dict.fromkeys(("before.level", "after.level", "before.spread", "after.spread"), _NUMBER),
    **dict.fromkeys(("change_index", "detection_index", "source.row"), _WHOLE),
    **dict.fromkeys(("id", "undoes"), _TEXT),
}
INCIDENTS: dict[str, Any] = {
    **dict.fromkeys(("began_at", "at"), _TIME),
    "status": _TEXT,
    "page": nw.Boolean(),
    **dict.fromkeys(("summary", "decision.rule", "decision.text"), _TEXT),
    "score": _NUMBER,
    **dict.fromkeys(("series_count", "group_count"), _WHOLE),
    **dict.fromkeys(("id", "merged_into"), _TEXT),
}


def table(records: Sequence[Mapping[str, Any]], kinds: Mapping[str, Any], backend: Any) -> Any:
    """It has the same columns and types with no records, or with none that has some field."""
    columns = {}
    for path, kind in kinds.items():
        cells: list[Any] = list(records)
        for part in path.split("."):
            cells = [cell.get(part) if cell else None for cell in cells]
        if kind == _TIME:
            cells = [cell and datetime.fromisoformat(cell) for cell in cells]
        name = path.replace(".", "_")
        if backend.is_pandas():
            series = backend.to_native_namespace().Series(cells, dtype=_IN_PANDAS[str(kind)])
        else:
            series = nw.new_series(name, cells, kind, backend=backend).to_native()
        columns[name] = series
    return nw.from_dict(columns, backend=backend).to_native()
