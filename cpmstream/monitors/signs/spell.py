"""A spell: the time for which a series is outside what is usual, and how strong a sign that is."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.signs.sign import WORTH_A_PAGE
from cpmstream.monitors.signs.views import KINDS, LEVEL, POINTS, SCALES, V9, V27, V81

NOTICED = 0.25
"""The excess from which a view gives a sign."""
VAST = (8.0, 256.0)
"""The excess from which a lasting departure gains strength again, and the most that counts."""
NO_EVENT, FAINT, CLEAR = range(3)

SPELL = np.dtype(
    [
        ("began", "i8"),
        ("quiet_from", "i8"),  # the point from which no view has been outside. 0 with no spell
        ("told_at", "i8"),  # the point of its last sign
        ("told", "f4"),  # its strength
        ("peaks", "f4", SCALES[-1] + 1),  # the largest excess at each scale
        ("event", "u1"),
    ]
)
# A departure that the series has not come back from. It can outlast its spell.
AWAY = np.dtype(
    [
        ("began", "i8"),
        ("edge", "f4"),  # the limit that it passed
        ("by", "u1"),  # the view whose limit that is, or 0 if only an event tells of it
        ("way", "i1"),
        ("on", "?"),
        ("told", "?"),  # whether there has been a sign since it was last back
    ]
)

_COARSE = 0.75  # the weight of each scale but the finest
_EXCESSES = (0.5, 2.0)  # from which strength grows ever more slowly, and no more
_OF_EVENT = 1.0
_MATURE = 2000  # points
_BEYOND_DOUBT = 1.25  # times what is worth a page


@step
def begin(spell: Record, began: int, count: int) -> None:
    spell.began, spell.quiet_from, spell.told_at = began, count, count
    spell.told, spell.event = 0.0, NO_EVENT
    for scale in range(len(spell.peaks)):
        spell.peaks[scale] = 0.0


@step
def strength(spell: Record, count: int) -> tuple[float, float]:
    """That of all scales, and of the finest alone.

    It adds up over the scales, so a departure that lasts outranks a spike of any height. A
    young series has yet to show what is usual for it. It ranks low, but where its departure is
    beyond doubt, that is still worth a page.
    """
    age = min(1.0, count / _MATURE)
    sudden, event = _graded(spell.peaks[0] * age), _OF_EVENT * (spell.event > 0)
    ranked, plain = sudden + event * age, _graded(spell.peaks[0] * 1.0) + event
    for peak in spell.peaks[1:]:
        ranked += _COARSE * _graded(peak * age) + np.log(max(peak * age / VAST[0], 1.0))
        plain += _COARSE * _graded(peak * 1.0)
    if spell.event == CLEAR or plain >= _BEYOND_DOUBT * WORTH_A_PAGE:
        ranked = max(ranked, WORTH_A_PAGE)
    return np.floor(64 * ranked) / 64, np.floor(64 * sudden) / 64  # exact in any sum


@step
def _graded(excess: float) -> float:
    return float(np.log1p(min(excess, _EXCESSES[1]) / _EXCESSES[0]))


@step
def leave(away: Record, began: int, view: int, way: int, edge: float) -> None:
    """Note a sign of a view, or with 0 an event. The coarsest level knows best where home is."""
    if view and (view < V9 or KINDS[view] != LEVEL):
        return
    if not away.on or (not away.by and away.began != began):
        away.on, away.began, away.by, away.way = True, began, 0, way
    passed_home = away.by and way == -away.way and (edge - away.edge) * way > 0
    if view and (passed_home or (away.began == began and (not away.by or away.by < view <= V81))):
        away.by, away.way, away.edge = view, way, edge


@step
def is_home(away: Record, views: Record) -> bool:
    """A slight departure is lost in the noise of the fine views, so it takes a coarser one too."""
    if not away.by:
        return False
    coarse = V81 if POINTS[away.by] > POINTS[V81] else min(away.by, V27)
    beyond = (views.now[V9] - away.edge) * away.way, (views.now[coarse] - away.edge) * away.way
    return bool(max(beyond) <= 0)
