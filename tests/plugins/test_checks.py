"""The contract checks find what is wrong with a plugin."""

import itertools
import random

import pytest

from cpmstream.testing import check_format, check_method, check_receiver
from tests.plugins import formats, methods, receivers


class Growing(methods.Jump):
    kept = b""

    def update(self, value):
        self.kept += b"."
        return super().update(value)

    def to_bytes(self):
        return super().to_bytes() + self.kept


class Random(methods.Jump):
    def update(self, value):
        return 1 if random.random() < 0.1 else None


class Eager(methods.Jump):
    def update(self, value):
        return 5


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (methods.Forgetful, {}, "The method Forgetful gave other alarms when it was restored"),
        (methods.Stateless, {}, r"has no to_bytes\(\)"),
        (methods.Jump, {"size": 1e9}, "never alarmed"),
        (methods.Jump, {"size": "x"}, "raised TypeError"),
        (Growing, {}, "has 4,097 bytes of state"),
        (Random, {}, "other alarms for the same values"),
        (Eager, {}, "gave 5 after only 1 observations"),
        ("absent", {}, "Install it"),
    ],
)
def test_a_faulty_method(method, options, message):
    check_method(methods.Jump)
    with pytest.raises(AssertionError, match=message):
        check_method(method, options)


@pytest.mark.parametrize(
    ("format", "message"),
    [
        (lambda raw, n=itertools.count(): {"n": next(n)}, "differently the second time"),  # noqa: B008
        (lambda raw: formats.pairs(raw) if raw else None, "must give dicts or raise, for b''"),
        (lambda raw: [], "gave no reading"),
        (lambda raw: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_a_faulty_format(format, message):
    check_format(formats.pairs, [b"a:1|b:nan"])
    with pytest.raises(AssertionError, match=message):
        check_format(format, [b"a:1"])


@pytest.mark.parametrize(
    ("receiver", "options", "message"),
    [
        (receivers.Blocking, {}, "async def"),
        (receivers.Scripted, {"token": "t"}, "raised KeyError: 'key'"),  # which incidents lack
    ],
)
def test_a_faulty_receiver(receiver, options, message):
    with pytest.raises(AssertionError, match=message):
        check_receiver(receiver, options)
