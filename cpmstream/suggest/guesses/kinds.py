"""Whether one topic holds several kinds of record, each of which needs monitors of its own."""

import numpy as np

from cpmstream.suggest.frames import Column, Frame
from cpmstream.suggest.guesses import words
from cpmstream.suggest.guesses.codes import determines
from cpmstream.suggest.guesses.series import is_state

_MOST_KINDS, _MOST_FIELDS = 20, 200


def kind_of_record(frame: Frame, measures: list[Column]) -> Column | None:
    """The field that says which measurements a record has, as Metricbeat's `metricset.name` does.

    None if one set of monitors will do: the kinds share no measurement, which might mean another
    thing in each, and none has a name of its own for its series.
    """
    columns = frame.usable()
    if frame.sample.format in ("otlp", "senml") or any(each.is_set for each in columns):
        return None
    optional = [each for each in measures if each.presence < 0.9][:_MOST_FIELDS]
    names = [each for each in columns if each.kind == "text" and 0 < each.presence < 0.9]
    if not optional or not (names or len(optional) < len(measures)):
        return None
    has = [each.given.astype(np.int64) for each in optional]
    telling = [
        column
        for column in columns
        if column.kind == "text" and column.path not in words.THING and not is_state(column)
        if (column.codes >= 0).all() and 1 < len(column.texts) <= _MOST_KINDS
        if all(determines(column.codes, present, slack=0.02) for present in has)
    ]
    return min(
        telling, key=lambda each: (each.parts[-1].isdecimal(), len(each.texts)), default=None
    )


def frames_by(kind: Column, measures: list[Column]) -> list[Frame]:
    """A duration that every kind has beside its own measurements is how long they took to get."""
    frames = kind.frame.parted(kind)
    shared = [each for each in measures if each.presence == 1 and each.path in words.DURATION]
    for frame in frames:
        if any(each.parts in frame.columns for each in measures if each not in shared):
            frame.envelope = {each.parts for each in shared}
    return frames
