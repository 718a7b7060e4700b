"""Things that are replaced under new names, as pods are at a deploy, and the names that last."""

import re
from dataclasses import dataclass

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.suggest.frames import Column
from cpmstream.suggest.guesses import timing, words
from cpmstream.suggest.guesses.codes import determines, extents, joined, paired
from cpmstream.suggest.guesses.series import Naming, candidates_of, is_state

_GENERATED = re.compile(r".+-([0-9a-f]{7,10}-[0-9a-z]{5}|[bcdfghj-np-tv-xz24-9]{5})")
"""How Kubernetes names the pods of a Deployment or a DaemonSet."""
_GAPS = 10
"""A thing that has not been heard for this many of its gaps has gone."""


@dataclass(frozen=True, slots=True)
class Turnover:
    renamed: Column
    owners: list[Column]
    """What its things belong to, such as a service. Empty if the records do not say."""
    lasting: list[Column]
    """The key without its things, which several of them may then share."""


def turnover_of(naming: Naming, seconds: Array) -> Turnover | None:
    """From the things that come and go in the sample, or where it is too short, their names."""
    frame, codes = naming.frame, naming.codes
    named = [
        column
        for column in candidates_of(frame)
        if column.kind == "text" and determines(codes, column.codes)
    ]
    things = [
        column
        for column in named
        if column in naming.parts or column.called in words.THING or column.called in words.POD
        if _has_generated_names(column) or _is_replaced(column, seconds)
    ]
    if not things or naming.by_own_key:
        return None
    renamed = max(things, key=lambda each: (each.called in words.POD, len(each.texts)))
    own = [each for each in named if determines(renamed.codes, each.codes) and each not in things]
    owners = _owners(renamed, [each for each in own if each.presence == 1], seconds)
    if not owners:
        return Turnover(renamed, [], [])
    opened = [each for each in naming.parts if not set(frame.tags_of(each)).isdisjoint(things)]
    lasting = owners + [
        part
        for part in naming.parts
        if part not in (*opened, *owners)
        if _is_quantity(part, naming) or not determines(renamed.codes, part.codes + 1)
    ]
    for tag in (tag for each in opened for tag in frame.tags_of(each)):
        if not determines(joined([renamed, *lasting], frame.size), tag.codes + 1):
            lasting.append(tag)
    return Turnover(renamed, owners, lasting)


def _is_quantity(part: Column, naming: Naming) -> bool:
    """A sample may have only one, and the topic more."""
    alike = (part.is_set and len(part.texts) == 1) or part.path == "scope.name"
    return alike or part is naming.quantity or part.called in words.QUANTITY


def _owners(renamed: Column, columns: list[Column], seconds: Array) -> list[Column]:
    columns = [each for each in columns if not _is_replaced(each, seconds)]
    columns = [each for each in columns if not _has_generated_names(each)]
    owners: list[Column] = []
    workloads = [each for each in columns if each.called in words.WORKLOAD]
    scopes = [each for each in columns if each.called in words.SCOPE]
    for column in [*sorted(workloads, key=lambda each: -len(each.texts)), *scopes]:
        if not owners or not determines(joined(owners, len(seconds)), column.codes):
            owners.append(column)
    if workloads:
        return owners
    others = [e for e in columns if not is_state(e) and _is_replaced(renamed, seconds, e)]
    others = [each for each in others if each.texts[1:]]
    return [max(others, key=lambda each: len(each.texts))] if others else []


def _has_generated_names(column: Column) -> bool:
    generated = sum(bool(_GENERATED.fullmatch(text)) for text in column.texts)
    return column.called in words.POD and 2 * generated > len(column.texts)


def _is_replaced(column: Column, seconds: Array, owner: Column | None = None) -> bool:
    """Whether nearly every thing that goes has one that comes at that time, for the same owner."""
    gaps = timing.gaps_of(column.codes, seconds, most=100)
    if not gaps:
        return False
    near = _GAPS * timing.sampling_interval(gaps)
    first, last = extents(column.codes, seconds)
    lived = last - first >= near / 2
    gone, new = lived & (last < last.max() - near), lived & (first > first.min() + near)
    if min(gone.sum(), new.sum()) < max(2, 0.05 * len(first)):
        return False
    # Each owner has a stretch of the time axis to itself.
    offsets = np.zeros(len(first))
    if owner:
        given = column.codes >= 0
        span = last.max() - first.min() + 4 * near
        offsets[column.codes[given]] = paired(owner.codes, owner.codes)[given] * span
    ends, starts = (last + offsets)[gone], np.sort((first + offsets)[new])
    followed = np.searchsorted(starts, ends + near, "right") > np.searchsorted(starts, ends - near)
    return bool(followed.mean() >= 0.8)
