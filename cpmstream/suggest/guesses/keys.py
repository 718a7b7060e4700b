"""Tries keys on a sample. A key must leave one reading for each series and time."""

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.suggest.frames import Column, Frame
from cpmstream.suggest.guesses import timing, words
from cpmstream.suggest.guesses.codes import (
    at_once,
    coded,
    determines,
    distinct,
    joined,
    owners_of,
    paired,
)

_MOST_PARTS, _MOST_CANDIDATES, _MOST_FIELDS = 8, 40, 200
_RARE = 0.1
"""The share of the clashes that a right key may leave, as of records that were sent twice."""


class KeySearch:
    """Two rows clash when they have the same key, time and fields, and are not copies."""

    def __init__(
        self, frame: Frame, seconds: Array, measures: list[Column], candidates: list[Column]
    ) -> None:
        self._frame, self._seconds, self._measures = frame, seconds, measures
        self._candidates = sorted(candidates, key=_doubt)[:_MOST_CANDIDATES]
        slots = coded(np.where(np.isnan(seconds), -1.0 - np.arange(frame.size), seconds))
        for column in [each for each in measures if each.presence < 1][:_MOST_FIELDS]:
            slots = paired(slots, column.given.astype(np.int64))
        content = paired(slots, joined([frame.own_keys, *self._candidates], frame.size))
        for column in measures[:5]:
            content = paired(content, coded(column.values))
        self._originals = np.unique(content, return_index=True)[1]
        self._slots = slots[self._originals]

    def clashes(self, parts: list[Column]) -> int:
        codes = joined(parts, self._frame.size)[self._originals]
        return len(codes) - distinct(paired(codes, self._slots))

    def completed(self, parts: list[Column], states: list[Column]) -> list[Column]:
        """With the columns that part series which share a time, and then those which take turns.

        `states` and unnamed numbers are more often measured than names, so they must give series
        that are regular, as the modes of a CPU do.
        """
        plain = [each for each in self._candidates if not _doubt(each)[0]]
        parts = self._without_clashes(parts, plain)
        while len(parts) < _MOST_PARTS and (found := self._interleaved(parts, plain)):
            parts = [*parts, found]
        numbered = self._without_clashes(parts, [*self._candidates, *states])
        if numbered != parts and self._regularity(numbered) > 0.9:
            return numbered
        found = self._interleaved(parts, [each for each in self._candidates if each not in plain])
        return [*parts, found] if found else parts

    def _without_clashes(self, parts: list[Column], candidates: list[Column]) -> list[Column]:
        """Any column that varies parts some rows by luck. Only the right ones part them all."""
        before = left = self.clashes(parts)
        added: list[Column] = []
        for trusted in (True, False):
            tried = [each for each in candidates if not trusted or not _doubt(each)[1]]
            while left and tried and len(parts) + len(added) < _MOST_PARTS:
                counts = [self.clashes([*parts, *added, each]) for each in tried]
                if min(counts) == left:
                    break
                left = min(counts)
                added.append(tried.pop(counts.index(left)))
        for column in sorted(added, key=_doubt, reverse=True):
            rest = [each for each in added if each is not column]
            if self.clashes([*parts, *rest]) <= left + (0.002 * before if left else 0):
                added = rest
        if not added:
            return parts
        codes, found = joined(parts, self._frame.size), [*parts, *added]
        finer = joined(found, self._frame.size)
        lasting = 2 * distinct(finer) <= len(finer)
        # A few clashes may be a coincidence, which a column that varies at random also undoes.
        split = _split(codes, finer)
        plain = left <= _RARE * before and before > 0.05 * split.sum()
        return found if lasting and (plain or self._regularity(found, split) > 0.9) else parts

    def _interleaved(self, parts: list[Column], candidates: list[Column]) -> Column | None:
        """The column that best parts series whose rows alternate, each at times of its own."""
        codes = joined(parts, self._frame.size)
        best, gain = None, -np.inf
        for column in candidates:
            if column in parts or determines(codes, column.codes):
                continue
            finer = paired(codes, column.codes)
            rows = _split(codes, finer) & (column.codes >= 0)
            if 4 * distinct(finer[rows]) > rows.sum():
                continue
            before = timing.gaps_of(codes[rows], self._seconds[rows], most=100)
            after = timing.gaps_of(finer[rows], self._seconds[rows], most=100)
            regularity = timing.regularity(after)
            evener = regularity - timing.regularity(before)
            slower = (
                timing.sampling_interval(after) / timing.sampling_interval(before) if after else 0.0
            )
            in_turn = regularity > 0.9 and slower > 1.5
            smoother = self._smoother(codes, finer, rows)
            # The second is as when a poll stamps each row a moment after the one before.
            earned = (evener > 0.3 and regularity > 0.6) or (
                in_turn and slower > 5 * len(column.texts)
            )
            if column.called in words.ROUTE:  # Of a probe or a disk, and not of a request
                earned = (earned or in_turn) and regularity > 0.9
            elif column.kind == "text":
                earned |= smoother > 0.5 or in_turn
                # A thing is not in two places at once, so these are two things with one name.
                earned |= (
                    bool(parts)
                    and column.called in words.PLACE
                    and evener > -0.1
                    and at_once(codes, column.codes, self._seconds)
                )
            elif _doubt(column)[0]:
                earned &= regularity > 0.9
            if earned and (score := evener + smoother) > gain:
                best, gain = column, score
        return best

    def _regularity(self, parts: list[Column], rows: Array | slice = slice(None)) -> float:
        codes = joined(parts, self._frame.size)
        return timing.regularity(timing.gaps_of(codes[rows], self._seconds[rows], most=100))

    def _smoother(self, codes: Array, finer: Array, rows: Array) -> float:
        """The share by which the steps between values shrink, with each series counted alike."""
        shares = []
        for column in self._measures[:5]:
            given = np.flatnonzero(rows & np.isfinite(column.values))
            sizes = []
            for each in (codes, finer):
                steps, ends = timing.steps_of(each, self._seconds, column.values, given)
                owners = codes[ends]
                totals = np.bincount(owners, abs(steps), codes.max() + 1)
                sizes.append(totals / np.bincount(owners, minlength=len(totals)))
            ratios = sizes[1] / sizes[0]
            if np.isfinite(ratios).any():
                shares.append(1 - ratios[np.isfinite(ratios)].mean())
        return float(np.mean(shares)) if shares else 0.0


def _doubt(column: Column) -> tuple[bool, ...]:
    """First whether it may as well be a measurement, and then whether its name says nothing."""
    names = (words.THING, words.QUANTITY, words.PLACE, words.SERVICE)
    named = any(column.called in each for each in names)
    number = column.kind == "number"
    measured = number and not (named or column.called in words.ID)
    return measured, not named, column.spelt < 1, number, column.is_whole


def _split(codes: Array, finer: Array) -> Array:
    """The rows of the series that the finer codes part."""
    return np.asarray(np.bincount(owners_of(finer, codes))[codes] > 1)
