"""The season's parts in formats 1 and 2."""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Array, to_half
from cpmstream.monitors.expect.season import noise, state
from cpmstream.monitors.expect.season.constants import CYCLES
from cpmstream.monitors.series.slots import Parts

_WEEK = 7 * 86_400 * 10**6
_SEASON = np.dtype(
    [
        *(("origin", "f8"), ("bin", "i8"), ("last_mean", "f8")),
        *((name, "f4") for name in ("sum", "sum_of_places", "last_place", "centre", "swing")),
        *((name, "f4") for name in ("level", "offset_spread", "noise", "last_value")),
        *((name, "i4") for name in ("gathered", "last_gathered", "behind", "passed")),
    ],
    align=True,
)
_KNOT = np.dtype([("height", "f4"), ("offset", "u2")])  # an offset of 0 marks an unknown knot
_NOISE = np.dtype(
    {
        "names": ["scale", "per_cell", "unit", "signed"],
        "formats": ["f4", "f4", "f4", "?"],
        "offsets": [0, 32, 36, 56],
        "itemsize": 60,
    }
)
_TOP, _STEPS = 255, 16  # the code of a noise of `scale`, and the codes in a doubling
_MOVE = 2 / np.sqrt(np.pi)  # between two readings, in deviations


def layout(version: int, period: int) -> dict[str, np.dtype]:
    """In their stored order. `period` is in microseconds."""
    sizes = {"season": 80, "profile": 6 * (96 if period % _WEEK else 168)}
    if version == 2:
        sizes |= {"noise": 60, "doubts": 48}
    return {name: np.dtype((np.uint8, size)) for name, size in sizes.items()}


def convert(version: int, config: MonitorConfig, old: Parts, new: Parts) -> None:
    """Fill in the season's parts of `new`, which are zeros, for all its series."""
    was, knots = old["season"].copy().view(_SEASON)[:, 0], old["profile"].copy().view(_KNOT)
    seasons = new["season"]
    deviations = np.repeat(was["noise"][:, None] / _MOVE, knots.shape[1], axis=1)
    densities, grains = np.maximum(was["last_gathered"], 1.0), np.zeros(len(was))
    if version == 2:  # which kept each knot's noise in the lowest byte of its height
        heard = old["noise"].copy().view(_NOISE)[:, 0]
        codes = (knots["height"].view(np.uint32) & 0xFF).astype(np.float64)
        own = heard["scale"][:, None] * 2 ** ((codes - _TOP) / _STEPS)
        deviations = np.where(codes > 0, own, deviations)
        seasons["signed"], grains = heard["signed"], heard["unit"].astype(np.float64)
    _convert(was, knots, deviations, densities, grains, seasons, new["profile"])


@kernel
def _convert(
    olds: Array,
    old_knots: Array,
    deviations: Array,
    densities: Array,
    grains: Array,
    seasons: Array,
    profiles: Array,
) -> None:
    for i in range(len(olds)):
        was, season, knots, count = olds[i], seasons[i], profiles[i], profiles.shape[1]
        if not was.passed:
            continue
        season.level, season.bin, season.centre = was.origin + was.level, was.bin, was.centre
        season.passed = min(was.passed, CYCLES * count + was.passed % count)
        season.swing, season.grain = to_half(was.swing), to_half(grains[i])
        season.density, season.last_place = to_half(densities[i]), -np.inf
        season.value = season.last[0] = season.last[1] = was.last_value - was.level
        season.bend = was.noise / _MOVE
        for k in range(count):
            if old_knots[i, k].offset:
                knots[k].height = old_knots[i, k].height
                twice = was.passed > count + (was.bin - k - 1) % count + 1
                state.mark(knots[k], state.USUAL if twice else state.DRAWN, deviations[i, k])
        if was.passed > count:
            noise.review(season, knots)
        season.noise = noise.around(season, knots, was.bin % count)
