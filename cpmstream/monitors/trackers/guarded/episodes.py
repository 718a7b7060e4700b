"""Learns that a series goes back and forth between two levels, as with bursts or on and off.

After each distinct level change the series is watched for a return. Once it has come back
quickly a few times, a further move between those levels is held. It is reported, late, only if
it lasts much longer than the series has stayed on that side before.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.points import FINDING, SPREAD
from cpmstream.monitors.trackers.guarded.debt import LASTING

EPISODES = np.dtype(
    [
        ("held", FINDING),
        ("origin", "f8"),  # the move that is being watched, if these differ
        ("target", "f8"),
        ("low", "f8"),  # the levels that the series has come back from
        ("high", "f8"),
        ("longest", "i4", 2),  # stay on the low side, and on the high side
        ("stay", "i4"),  # points since the move
        ("returns", "u1"),
        ("recent", "u1"),  # a bit for each of the last points: whether it was back
        ("holding", "?"),
    ],
    align=True,
)

_DISTINCT = 4.0  # spreads. Noise alone does not come back from a move this large
_BRIEF = 48  # points. A stay this short counts as two returns
_RECURRING = 4  # returns
_PATIENCE = 3  # times the longest stay
_LONGEST_STAY = 1024
_FORGOTTEN = 20_000  # points without a return
_VOTERS, _VOTES = 7, 5


@step
def watch(episodes: Record, value: float) -> bool:
    """Follow one point. True when the held change has now lasted long enough to report."""
    height = episodes.target - episodes.origin
    if height == 0:
        return False
    episodes.stay += 1
    back = (episodes.target - value) / height > 2 / 3
    episodes.recent = (episodes.recent << 1 | back) & (2**_VOTERS - 1)
    if back and _ones(episodes.recent) >= _VOTES:
        _come_back(episodes, _VOTES)
    elif episodes.holding and episodes.stay > _PATIENCE * episodes.longest[int(height > 0)]:
        episodes.holding = False
        return True
    elif episodes.stay > _FORGOTTEN:
        episodes.origin = episodes.target = episodes.returns = 0
    return False


@step
def hold(episodes: Record, finding: Record, m: int, window: int, of_baseline: bool) -> bool:
    """Take note of a change before the newest `m` points. True if it is not to be reported now."""
    before, after = finding.before_level, finding.after_level
    if finding.aspect == SPREAD:  # the window holds both levels, or did until just now
        return episodes.returns >= _RECURRING and episodes.stay <= m + 2 * window
    familiar = _is_visited(episodes, before) and _is_visited(episodes, after)
    noise = min(finding.before_spread, finding.after_spread)
    familiar &= not _is_beyond(episodes, after, _DISTINCT * noise)
    recurring = episodes.returns >= _RECURRING and familiar
    if recurring and abs(after - before) < (episodes.high - episodes.low) / 4:
        return episodes.stay <= m + window and not of_baseline  # a change in the levels' mix
    if recurring or abs(after - before) >= _DISTINCT * finding.before_spread:
        watched = (episodes.target - episodes.origin) * finding.direction
        if watched < 0 and abs(after - episodes.origin) < abs(after - episodes.target):
            _come_back(episodes, m)
        episodes.origin, episodes.target, episodes.stay, episodes.recent = before, after, m, 0
        episodes.holding, episodes.held = recurring, finding
        episodes.held.position = 0  # stored state must not depend on batches
    return recurring


@step
def _come_back(episodes: Record, since: int) -> None:
    """The watched move was undone `since` points ago. Watch the return in its place."""
    origin, target, stay = episodes.origin, episodes.target, episodes.stay - since
    known = _is_visited(episodes, origin) and (stay <= _BRIEF or _is_visited(episodes, target))
    if not (episodes.returns and known):
        episodes.low = episodes.high = origin
        episodes.returns = episodes.longest[0] = episodes.longest[1] = 0
    episodes.low = min(episodes.low, origin, target)
    episodes.high = max(episodes.high, origin, target)
    side = int(target > origin)
    episodes.longest[side] = max(episodes.longest[side], min(stay, _LONGEST_STAY))
    episodes.returns = min(episodes.returns + (stay <= LASTING) + (stay <= _BRIEF), _RECURRING)
    episodes.origin, episodes.target, episodes.stay = target, origin, since
    episodes.recent, episodes.holding = 0, False


@step
def _is_visited(episodes: Record, level: float) -> bool:
    """Whether a level is one of the two. Brief bursts vary in height, so there any will do."""
    height = episodes.high - episodes.low
    near_low = height if 0 < episodes.longest[0] <= _BRIEF else height / 4
    near_high = height if 0 < episodes.longest[1] <= _BRIEF else height / 4
    return abs(level - episodes.low) <= near_low or abs(level - episodes.high) <= near_high


@step
def _is_beyond(episodes: Record, level: float, margin: float) -> bool:
    """Whether a level lies past the one that the series rests at, where no burst goes."""
    if episodes.longest[0] > episodes.longest[1]:
        return level < episodes.low - margin
    return level > episodes.high + margin


@step
def _ones(bits: int) -> int:
    total = 0
    for i in range(_VOTERS):
        total += bits >> i & 1
    return total
