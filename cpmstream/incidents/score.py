"""How unusual a group is, and many groups together."""

import math
from collections.abc import Iterable, Sequence


def group_score(strengths: Sequence[float], size: float) -> float:
    """`strengths` are of its series that had a sign within the window. It has `size` in all.

    One strong series is enough. Weak ones add up, and a group with more series needs more of them.
    """
    return max(*strengths, math.fsum(strengths) / math.sqrt(max(size, len(strengths))))


def joint_score(scores: Iterable[float]) -> float:
    return math.sqrt(math.fsum(score * score for score in scores))
