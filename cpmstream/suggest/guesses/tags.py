"""A whole set of tags is the surest key, unless it is too long or changes at a restart."""

from cpmstream.formats.records import MAX_KEY_BYTES
from cpmstream.monitors.arrays import Array
from cpmstream.suggest.frames import Column
from cpmstream.suggest.guesses import words
from cpmstream.suggest.guesses.codes import at_once, determines, distinct, joined, paired

_MOST_NAMED = 3


def is_long(column: Column) -> bool:
    return column.is_set and max(map(len, column.texts), default=0) > MAX_KEY_BYTES // 8


def in_place_of(part: Column, key: list[Column], seconds: Array, by_tag: bool) -> list[Column]:
    """The part of a key itself, or for a set that will not do, the tags that do its work."""
    frame = part.frame
    tags = [each for each in frame.tags_of(part) if (each.codes >= 0).all()]
    lasting = [each for each in tags if each.called not in words.OF_A_RUN]
    forced = by_tag and is_long(part)
    if not forced and lasting == tags:
        return [part]
    others = [each for each in key if each is not part]
    named = [each for each in lasting if each.called in words.WORKLOAD and each not in others]
    chosen = named[:_MOST_NAMED]
    codes = joined([*others, *chosen], frame.size)
    # Tags of a run are needed only for runs that are side by side, such as two workers of a host.
    for tried in (lasting, tags):
        if tried is tags and not at_once(codes, part.codes, seconds):
            return chosen
        while not determines(codes, part.codes) and tried:
            best = max(tried, key=lambda each: distinct(paired(codes, each.codes)))
            if determines(codes, best.codes):
                break
            chosen, codes = [*chosen, best], paired(codes, best.codes)
    return chosen if forced or determines(codes, part.codes) else [part]
