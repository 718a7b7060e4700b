"""Which earlier event a change takes back."""

import math

import numpy as np

from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.points import AWAY, BACK, SPREAD, STUCK

_OF_LEVEL, _OF_SPREAD, _OF_STUCK = 1, 2, 3
# The first and the latest of the events that have taken the series away from where it was.
STANDING = np.dtype(
    ([("id", "u8"), ("before", "f8"), ("move", "f4"), ("what", "u1"), ("published", "?")], 2)
)

_SINGLE = 1e38


def take_back(standing: Array, detection: Record, event_id: str | None) -> str | None:
    """Note a detection, and return the id of the event that it undoes, if any.

    `event_id` is None for one that is not published. A detection that undoes is not undone in turn.
    """
    shape = detection["shape"]
    places = [
        n for n, each in enumerate(standing) if shape != STUCK and _goes_back(each, detection)
    ]
    undone, back = None, detection["back"] == BACK
    if places or back:
        # Where the tracker knows of a return, the latest event that fits took the series away.
        place = (places[-1] if back else places[0]) if places else int(standing[1]["what"] > 0)
        undone = f"{standing[place]['id']:016x}" if standing[place]["published"] else None
        standing[place:] = 0
        if detection["back"] != AWAY:
            return undone
    what = (
        _OF_STUCK if shape == STUCK else _OF_SPREAD if detection["aspect"] == SPREAD else _OF_LEVEL
    )
    before, after = _sides(detection, what)
    first = standing[0]
    # The first stands until the series is back, or has gone past where it began.
    place = int(first["what"] == _OF_LEVEL and _is_away(first, float(detection["after_level"])))
    move = max(-_SINGLE, min(after - before, _SINGLE))
    standing[place:] = 0
    standing[place] = int(event_id or "0", 16), before, move, what, event_id is not None
    return undone


def _goes_back(earlier: Record, detection: Record) -> bool:
    """Whether it ends near where `earlier` began: within its noise, or a quarter of the move."""
    what, move = int(earlier["what"]), float(earlier["move"])
    if what == _OF_STUCK:
        return bool(detection["after_spread"] > 0)
    if what != (_OF_SPREAD if detection["aspect"] == SPREAD else _OF_LEVEL):
        return False
    before, after = _sides(detection, what)
    noise = math.inf if what == _OF_SPREAD else float(detection["after_spread"])
    size = max(abs(move), abs(before - float(earlier["before"])))
    near = max(size / 4, min(size / 2, noise))
    return move * int(detection["direction"]) < 0 and abs(after - float(earlier["before"])) <= near


def _is_away(earlier: Record, level: float) -> bool:
    return (level - float(earlier["before"])) * float(earlier["move"]) > 0


def _sides(detection: Record, what: int) -> tuple[float, float]:
    figure = "spread" if what == _OF_SPREAD else "level"
    return float(detection[f"before_{figure}"]), float(detection[f"after_{figure}"])
