"""A frame's columns by name, and their cells as a selector takes them."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies
from narwhals.exceptions import DuplicateError

from cpmstream.errors import UserError
from cpmstream.formats.cells.array_column import NumberColumn
from cpmstream.formats.objects import document
from cpmstream.formats.paths import ROOT, Columns, pick

Frame = nw.DataFrame[Any]
Column = nw.Series[Any]


def opened(native: Any) -> tuple[Frame, str | None]:
    """The frame, and the name of the column that was its index, if that holds times."""
    index = None
    if dependencies.is_pandas_series(native) or dependencies.is_polars_series(native):
        native = native.to_frame(str(native.name or "value"))
    if dependencies.is_pandas_dataframe(native):
        native, index = _without_index(native)
    elif (arrow := dependencies.get_pyarrow()) and isinstance(native, arrow.RecordBatch):
        native = arrow.Table.from_batches([native])
    try:
        return nw.from_native(native, eager_only=True), index
    except DuplicateError as error:
        names = " ".join(str(error).split()[5:])[:200]
        raise UserError(f"The frame's columns need different names. It has {names}.") from None
    except TypeError:
        fix = "Collect it first." if hasattr(native, "collect") else "Pipeline takes records."
        raise UserError(
            f"scan takes a pandas, Polars or Arrow frame, not a {type(native).__name__}. {fix}"
        ) from None


def columns_under(frame: Frame, path: str) -> list[str]:
    """The columns that a path leads into. A name can hold dots."""
    if path in frame.columns:
        return [path]
    return [name for name in frame.columns if path == ROOT or path.startswith(f"{name}.")]


class Slicer:
    """Gives runs of rows. Numbers go through narwhals only once, which a wide frame needs."""

    def __init__(self, frame: Frame) -> None:
        self._columns = {name: frame[name] for name in frame.columns}
        self._arrays = {
            name: column.to_numpy()
            for name, column in self._columns.items()
            if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count())
        }

    def columns(self, rows: slice, paths: Sequence[str]) -> Columns:
        count = rows.stop - rows.start
        if self._columns.keys() >= set(paths):
            return Columns(np.arange(count), {path: self._cells(path, rows) for path in paths})
        names = list(self._columns)
        tuples = zip(*(self._cells(name, rows) for name in names), strict=True)
        return pick(range(count), [dict(zip(names, row, strict=True)) for row in tuples], paths)

    def _cells(self, name: str, rows: slice) -> Sequence[Any]:
        if name not in self._arrays:
            return cells(self._columns[name][rows])
        missing = np.isnan(array := self._arrays[name][rows])
        if not missing.any():
            return NumberColumn(array)
        found: list[Any] = np.where(missing, np.array(None), array).tolist()
        return found


def cells(column: Column) -> Sequence[Any]:
    """As JSON would have them: every kind of missing value is None."""
    kind = column.dtype
    missing = np.flatnonzero(column.is_null().to_numpy()).tolist()
    found = column.to_list()
    for at in missing:
        found[at] = None
    plain = kind.is_numeric() or kind in (nw.String, nw.Boolean, nw.Categorical, nw.Enum)
    return found if plain else document(found)


def _without_index(native: Any) -> tuple[Any, str | None]:
    """pandas' index becomes columns, unless it is the unnamed numbers of the rows."""
    names = [".".join(map(str, n)) if type(n) is tuple else str(n) for n in native.columns]
    native, time = native.set_axis(names, axis=1), None
    for level, given in enumerate(native.index.names):
        values = native.index.get_level_values(level)
        values = values.to_timestamp() if hasattr(values, "to_timestamp") else values
        name = "index" if given is None else str(given)
        if name not in native.columns and (given is not None or values.dtype.kind == "M"):
            native = native.assign(**{name: values})
        if values.dtype.kind == "M":
            time = name
    return native, time
