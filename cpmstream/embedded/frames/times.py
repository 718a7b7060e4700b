"""The time of each row of a frame."""

import narwhals.stable.v2 as nw
import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.embedded.frames.frame import Column, Frame, cells
from cpmstream.errors import UserError
from cpmstream.files.local_times import RepeatedHour
from cpmstream.formats.cells.times import EARLIEST, LATEST, LOCAL, times
from cpmstream.formats.cells.zones import Times, instants
from cpmstream.formats.keys import field_keys, joined_keys
from cpmstream.formats.problems import shown
from cpmstream.monitors.observations import NO_TIME

_PIECE = 2**16


def row_times(frame: Frame, monitor: MonitorConfig) -> Times:
    """From the column that `time` names, with `NO_TIME` where that cannot be read."""
    name, zone, hour = str(monitor.time), monitor.zone(), RepeatedHour()
    found = np.empty(len(frame), np.int64)
    for start in range(0, len(frame), _PIECE):
        piece = slice(start, start + _PIECE)
        moments = _read(frame[name][piece], LOCAL if zone else 0)
        if zone:
            options = instants(moments, zone)
            moments = hour(options, _keys(frame[piece], monitor) if len(options.near) else [])
        found[piece] = moments
    if len(found) and found.max() == NO_TIME:
        raise UserError(
            f"Monitor {monitor.name!r}: The column {name!r} holds {frame.schema[name]}, such as "
            f"{shown(frame[name].head(1).to_list()[0])}, and time needs datetimes, ISO 8601 or "
            "epoch times."
        )
    return found


def _read(column: Column, local: int) -> Times:
    kind = column.dtype
    if kind not in (nw.Datetime, nw.Date):
        return times(cells(column), local)[0] if kind != nw.Duration else np.full(1, NO_TIME)
    zoned = getattr(kind, "time_zone", None)
    column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if zoned else column
    if kind == nw.Date:
        column = column.cast(nw.Datetime("us"))
    moments = column.to_numpy().astype("datetime64[us]").view(np.int64)
    known = (moments >= EARLIEST) & (moments <= LATEST)
    return np.where(known, moments + (0 if zoned else local), NO_TIME)


def _keys(piece: Frame, monitor: MonitorConfig) -> list[bytes]:
    parts = [field_keys(cells(piece[p]))[0] for p in monitor.key_paths if p in piece.columns]
    return joined_keys(parts) if parts else [b""] * len(piece)
