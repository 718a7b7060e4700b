"""How unusual a group is, and many groups together."""

import math
from collections.abc import Iterable, Sequence

from cpmstream.incidents.constants import BREADTH
from cpmstream.incidents.table import Member


def group_score(members: Sequence[Member], size: float) -> float:
    """`members` are the group's series that had a sign within the window. It has `size` in all.

    One series that stays away is enough. Sudden signs add up, and a larger group needs more.
    """
    together = math.fsum(each.lately for each in members) / max(size, len(members)) ** BREADTH
    return round(max(together, *(each.lasting for each in members)), 6)  # the same on any CPU


def joint_score(scores: Iterable[float]) -> float:
    return math.sqrt(math.fsum(score * score for score in scores))
