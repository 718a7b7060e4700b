"""What names a series, what labels it, and which series are of one thing that can fail."""

from dataclasses import dataclass, field

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.suggest.frames import Column, Frame
from cpmstream.suggest.guesses import tags, words
from cpmstream.suggest.guesses.codes import determines, distinct, joined, repeats
from cpmstream.suggest.guesses.keys import KeySearch

_MOST_LABELS, _MOST_SERVICES = 4, 200
_LONGEST_NAME = 400
_USUAL = 0.9
"""A column that a smaller share of the rows have is in the keys of only some monitors."""


@dataclass(slots=True)
class Naming:
    frame: Frame
    parts: list[Column] = field(default_factory=list)
    """`frame.own_keys` is the first of them, or none."""
    quantity: Column | None = None
    """What says which quantity a row's values are."""

    @property
    def by_own_key(self) -> bool:
        return self.frame.own_keys in self.parts

    @property
    def codes(self) -> Array:
        return joined(self.parts, self.frame.size)

    def key_of(self, rows: Array | slice, parts: list[Column] | None = None) -> list[Column]:
        """The parts that these rows have. A monitor rejects a record that lacks one."""
        parts = self.parts if parts is None else parts
        return [each for each in parts if (each.codes[rows] >= 0).mean() > _USUAL]

    def labels(self) -> list[Column]:
        """Text that stays the same in each series and says more than its key."""
        codes = self.codes
        found = [
            column
            for column in candidates_of(self.frame, presence=0.5)
            if column not in self.parts and column.kind == "text"
            if column.called in words.PLACE or (column.called in words.THING and column.texts[1:])
            if determines(codes, column.codes, slack=0.02)
        ]
        return found[:_MOST_LABELS] if self.parts else []

    def group(self) -> list[Column]:
        """The parts that name the thing which is measured, within whatever it is unique in."""
        parts = [each for each in self.parts if each is not self.quantity and each.spelt > _USUAL]
        parts = [each for each in parts if each.called not in words.QUANTITY] or parts
        names = [each for each in parts if not each.is_whole]
        things = [each for each in names if each.called in words.THING]
        if not things:
            sets = [each for each in parts if each.is_whole and each.texts[1:]]
            return sets or names[:1]
        before = names[: names.index(things[0])]
        return [e for e in names if e is things[0] or e in before or e.called in words.PLACE]


def of_readings(frame: Frame, seconds: Array, measures: list[Column], by_tag: bool) -> Naming:
    """Names and formats give a first key, and the sample what that lacks.

    With `by_tag`, a long set of tags is given up for those of its tags that are needed.
    """
    candidates, own = candidates_of(frame), frame.own_keys
    some = [each for each in candidates_of(frame, presence=0) if each.kind == "text"]
    objects = [each for each in frame.columns.values() if each.is_whole and frame.can_name(each)]
    others = list(dict.fromkeys([*candidates, *some, *objects]))
    others = [each for each in others if repeats(each) and each.called not in words.SUBSECOND]
    states = [each for each in others if is_state(each) and each.called not in words.ROUTE]
    others = [each for each in others if each not in states]
    search = KeySearch(frame, seconds, measures, others)
    if naming := _by_format(frame, candidates):
        naming.parts = [
            column
            for part in naming.parts
            for column in tags.in_place_of(part, naming.parts, seconds, by_tag)
        ]
        naming.parts = search.completed(naming.parts, states)
        return naming
    parts, quantity = _by_names(frame, candidates, measures)
    parts = search.completed(parts, states)
    for part in sorted(parts, key=lambda each: each is not own):
        rest = [each for each in parts if each is not part]
        is_first_of_several = part is parts[0] and part is not own and part.called in words.THING
        if rest and part is not quantity and not is_first_of_several:
            parts = rest if determines(joined(rest, frame.size), part.codes + 1) else parts
    order = [own, *frame.columns.values()]
    parts.sort(
        key=lambda each: (
            *(each is not own, each.spelt <= _USUAL, each is quantity),
            *(each.called not in words.HOST, order.index(each)),
        )
    )
    if parts[1:] and parts[0] is own:  # Only fields can be joined into one key.
        twins = (each for each in others if set(each.texts) == set(own.texts))
        parts[0] = next((each for each in twins if determines(own.codes, each.codes)), own)
    parts = list(dict.fromkeys(parts)) or _constant(frame, candidates)
    return Naming(frame, parts, quantity if quantity in parts else None)


def of_a_log(frame: Frame) -> Naming:
    """What wrote the log: few things, each with many records."""
    candidates, own = candidates_of(frame), frame.own_keys

    def few(column: Column) -> bool:
        return len(column.texts) <= min(_MOST_SERVICES, max(frame.size / 50, 1))

    named = [each for each in candidates if each.path in words.SERVICE and few(each)]
    named.sort(key=lambda each: (each.path in words.THING, len(each.texts) < 2))
    keyed = [own] if frame.sample.topic and own.presence > 0.9 and few(own) else []
    places = [e for e in candidates if few(e) and (e.path in words.PLACE or e.path in words.THING)]
    return Naming(frame, (named or keyed or places or _constant(frame, candidates))[:1])


def _by_names(
    frame: Frame, candidates: list[Column], measures: list[Column]
) -> tuple[list[Column], Column | None]:
    """What is called a thing, and what is called a quantity."""
    things = [each for each in candidates if each.path in words.THING or each.path in ("id", "key")]
    things = [each for each in things if "" not in each.texts]
    things += [each for each in candidates if each.parts[-1:] == ("*",)]
    if frame.sample.topic and frame.own_keys.presence > 0.9:
        things.append(frame.own_keys)
    # A name that never comes twice is an id of the record, unless it says that it is a device's.
    sure = [each for each in things if each.path in words.THING]
    things = [each for each in things if repeats(each)] or sure
    parts = [max(things, key=lambda each: len(each.texts))] if things else []
    quantities = [each for each in candidates if each.path in words.QUANTITY and repeats(each)]
    quantity = max(quantities, key=lambda each: len(each.texts), default=None)
    if quantity and len(measures) <= 2 and quantity not in parts:
        parts.append(quantity)
    return parts, quantity


def _by_format(frame: Frame, candidates: list[Column]) -> Naming | None:
    """Where a format or a set of tags says what a series is."""
    sample = frame.sample
    name, base, short = (frame.named(path) for path in ("name", "base_name", "n"))
    if sample.format == "senml" and name and base and short:
        apart = "" not in base.texts and "" not in short.texts
        return Naming(frame, [base, short], short) if apart else Naming(frame, [name], name)
    things = [each for each in candidates if each.called in words.THING and each.presence == 1]
    quantities = [each for each in candidates if each.called in words.QUANTITY or each is name]
    quantity = name if name in quantities else next(reversed(quantities), None)
    if whole := frame.named(sample.defaults.get("key")):
        return Naming(frame, [whole], quantity)
    sets = [each for each in frame.usable() if each.is_set and (repeats(each) or quantity)]
    if all(each.spelt <= _USUAL for each in sets):
        return None
    thing = sorted(things, key=lambda each: "host" not in each.called)[:1]
    scope = frame.named("scope.name") if sample.format == "otlp" else None
    parts = list(dict.fromkeys([*thing, *filter(None, [quantity, scope]), *sets]))
    return Naming(frame, parts, frame.named("type") if sample.format == "otlp" else quantity)


def candidates_of(frame: Frame, presence: float = _USUAL) -> list[Column]:
    """The columns that could be part of a key."""
    return [
        column
        for column in frame.usable()
        if column.parts and not column.is_set and column.presence > presence
        if column.kind == "text" or (column.kind == "number" and _may_name(column))
        if column.spelt > presence
        if max(map(len, column.texts)) <= _LONGEST_NAME
    ]


def _may_name(column: Column) -> bool:
    if column.called in words.THING or column.called in words.ID or column.parts[-1] == "*":
        return not any(type(cell) is float and cell % 1 for cell in column.cells[:200])
    values = column.values[column.rows[:5000]]
    is_value = column.path in words.PLAIN or len(column.frame.columns) < 3
    return not is_value and bool(np.all(values % 1 == 0)) and 20 * distinct(values) <= len(values)


def _constant(frame: Frame, candidates: list[Column]) -> list[Column]:
    """A record on a topic needs a key, even where all are of one series."""
    same = [each for each in candidates if len(each.texts) == 1 and each.presence == 1]
    same = [each for each in same if each.kind == "text" and not is_state(each)]
    return same[:1] if frame.sample.topic else []


def is_state(column: Column) -> bool:
    names = (words.STATE, words.CODE, words.SEVERITY, words.OF_A_LOG, words.FLAG)
    return any(column.called in each for each in names) or is_unit(column)


def is_unit(column: Column) -> bool:
    return not {"unit", "units"}.isdisjoint(words.words(column.called).split())
