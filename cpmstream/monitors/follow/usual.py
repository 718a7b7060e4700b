"""What the model takes to be usual for a series, and where the series stands, for people."""

from typing import NamedTuple

from cpmstream.monitors.arrays import Record
from cpmstream.monitors.test.model.state import AWAY
from cpmstream.monitors.test.model.views import LEVEL


class Usual(NamedTuple):
    """Of single points, as they are tested."""

    low: float
    mean: float
    high: float


def usual(model: Record) -> Usual | None:
    """None until it has learned any."""
    past = model["pasts"][LEVEL]
    if not past["weight"]:
        return None
    mean, (below, above) = float(past["mean"]), past["edges"].tolist()
    heights = mean - below, mean, mean + above
    return Usual(*(float(model["offset"] + model["unit"] * height) for height in heights))


def away_since(model: Record) -> int | None:
    """The time, or 0 if that is not known. None if it is not away."""
    return int(model["excursion"]["began"]) if model["excursion"]["state"] == AWAY else None
