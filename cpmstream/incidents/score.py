"""How unusual a group is, and many groups together."""

import math
from collections.abc import Iterable, Sequence

from cpmstream.incidents.constants import BREADTH, LEAST_TOGETHER, SMALLEST_GROUP, TOGETHER
from cpmstream.incidents.table import Member


def group_score(members: Sequence[Member], size: float) -> float:
    """`members` are the group's series that had a finding within the window. It has `size` in all.

    One series that stays away is enough. Sudden findings add up, and a larger group needs more.
    """
    size = max(size, len(members))
    alone = max(max(each.lasting, each.lately / math.sqrt(size)) for each in members)
    together = TOGETHER * math.fsum(each.lately for each in members)
    together *= len(members) >= LEAST_TOGETHER
    together /= (size + SMALLEST_GROUP) ** BREADTH
    return round(max(alone, together), 6)  # the same on any CPU


def joint_score(scores: Iterable[float]) -> float:
    return math.sqrt(math.fsum(score * score for score in scores))
