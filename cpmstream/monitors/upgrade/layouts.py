"""The parts that formats 1 and 2 stored, in order, with the fields that conversions read."""

from typing import Any

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.upgrade import season

Parts = dict[str, np.dtype]

KNOTS = 48
BLOCKS = (3, 9, 27, 108, 432, 1728)
"""The points in a block, at each scale of `HISTORY`."""
TURN = 8
"""The blocks that a scale keeps, and over which it takes a range."""
OF_LEVEL, OF_SPREAD, OF_STUCK = 1, 2, 3
"""What a standing event was a change of."""
WORTH_A_PAGE = 2.5
"""The strength of an excursion that could page."""
SINGLE, JUMP_3, JUMP_9, LOUDNESS_9, LEVEL_81, LOUDNESS_81, LEVEL_243 = 0, 1, 4, 5, 7, 8, 9
"""Views of `WATCH` and `EXTREMES`."""

_RANK_METHODS = ("lepage", "mann-whitney", "mood")


def _record(size: int, **fields: tuple[Any, int]) -> np.dtype:
    """Each field is a type and an offset."""
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size})


# A fading line through the segment's points, against their ages.
GUARDS = _record(
    528,
    weight=("f8", 192),
    mean=("f8", 208),
    age_squares=("f8", 216),
    products=("f8", 224),
    mean_error=("f8", 232),
)
SEGMENT = _record(40, held=("i8", 0), left=("i8", 8), mean=("f8", 16))
# Block means, the newest first, and the ranges of the widest turns, falling.
_SCALE = _record(68, means=(("f4", TURN), 0), wide=(("f4", 4), 32))
HISTORY = _record(
    716,
    noise_before_run=("f4", 12),
    run=("i4", 16),  # readings of one value
    longest_runs=(("i4", 2), 20),
    stuck=("?", 32),
    count=("i8", 262),
    origin=("f8", 270),
    scales=((_SCALE, len(BLOCKS)), 278),
    been=(("f4", 2), 698),  # the lowest and the highest block of nine ever
    noise=("f4", 706),  # a deviation, from the moves between points
)
WATCH = _record(
    513,
    time=("i8", 8),
    origin=("f8", 16),
    grain=("f4", 412),
    epochs=("u1", 420),
    is_open=("i8", 431),  # unless 0
    told=("f4", 447),
    began=("i8", 472),  # the rest is of a departure, which can outlast its findings
    by=("u1", 484),  # a view of the level, or 0 if only an event told of it
    away=("?", 486),
    away_told=("?", 487),
    leapt=("?", 512),
)
EXTREMES = np.dtype(("f4", (2, 10, 8)))
"""By view and epoch, the lowest values and the highest negated."""
STANDING = np.dtype((_record(22, before=("f8", 8), move=("f4", 16), what=("u1", 20)), 2))
FINDINGS = {"called": np.dtype("i8"), "watch": WATCH, "past": EXTREMES}
"""The last parts of format 2, which only monitors with incidents stored."""


def ranked_values(window: int) -> np.dtype:
    """A segment's newest values, and a summary of the quantiles of the rest."""
    return _record(
        _rank_bytes(window, 8, KNOTS),
        count=("i8", 0),
        ring=(("f8", window), 16),
        knots=(("f8", KNOTS), 16 + 8 * window),
        ranks=(("i4", KNOTS), 16 + 8 * (window + KNOTS) + 4 * window),
    )


def layout(version: int, config: MonitorConfig, engine: Engine) -> Parts:
    """Without the parts of `every` and `lateness`, whose sizes are in the fingerprint."""
    window, learns, second = engine.window, config.learn_dependence, version == 2
    known = learns and engine.baseline is not None
    guarded = learns and config.kind == "metric" and engine.method in _RANK_METHODS
    ranked = learns and config.kind == "arrivals" and engine.data == "positive"
    ranked &= engine.is_cpm
    bursts = second and learns and not known and (ranked or config.kind == "events")
    thinned = learns and not (guarded or ranked or bursts or config.has_vector)
    history = engine.method in _RANK_METHODS[:2] if config.kind == "metric" else not known

    parts = _conditioning(version, config) | _opaque(thinning=304 * thinned)
    timeline = _opaque(timeline=48, marks=6 * window)
    if config.has_vector:
        fields = engine.fields
        parts |= _opaque(detector=engine.state_bytes) | timeline
        parts |= _opaque(rings=8 * fields * window, fields_standing=44 * fields)
        parts |= _opaque(strides=304 * fields * learns, to_pass=8 * learns)
        parts |= _opaque(away=(2 * fields + 8) * known)
    elif guarded:
        parts |= {"guards": GUARDS, "values": ranked_values(window)}
        parts |= _opaque(increments=_rank_bytes(window, 4, 24)) | timeline
        parts |= _opaque(uneven=48 * second)
    else:
        parts |= _opaque(detector=engine.state_bytes)
        parts |= {"segment": SEGMENT, "ring": np.dtype(("f8", window))} | timeline
        if ranked:
            local = np.min_scalar_type(window).itemsize * window
            parts |= _opaque(ranks=_rank_bytes(window, 4, KNOTS), local_ranks=local, dependence=176)
        parts |= _opaque(stay=112 * (second and (known or bursts)), bursts=36 * bursts)
        parts |= _opaque(known=16 * (second and known))
    if second:
        parts |= {"history": HISTORY} if learns and history else {}
        parts |= {"standing": STANDING, **FINDINGS}
    return parts


def _conditioning(version: int, config: MonitorConfig) -> Parts:
    transform, second = config.transform, version == 2
    parts = _opaque(
        accepted=8,
        pace=24,
        gaps=56 * (config.kind == "arrivals"),
        order=56 * (second and config.kind == "metric"),
        previous=24 * (transform in ("diff", "log-return", "rate")),
        logarithm=16 * (second and transform == "log"),
        fall=24 * (second and transform == "rate"),
        angle=24 * (transform == "angle"),
    )
    period = round((config.duration("season") or 0) * 10**6)
    return parts | (season.layout(version, period) if period else {})


def _opaque(**sizes: int) -> Parts:
    """Parts whose fields no conversion reads. Those of size 0 were not stored."""
    return {name: np.dtype((np.uint8, size)) for name, size in sizes.items() if size}


def _rank_bytes(window: int, itemsize: int, knots: int) -> int:
    return -(-(16 + window * (itemsize + 4) + knots * (itemsize + 6)) // 8) * 8
