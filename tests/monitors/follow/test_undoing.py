"""An event names the one that it takes back."""

import numpy as np
import pytest

from tests.monitors.feed import events


def undone(levels, spreads=1, **settings):
    """For each event of a series that holds each level for 400 points, the one that it undoes."""
    spreads = np.repeat(np.broadcast_to(spreads, len(levels)), 400)
    found = events(np.random.default_rng(0).normal(np.repeat(levels, 400), spreads), **settings)
    ids = [event.id for event in found]
    return [event.undoes and ids.index(event.undoes) for event in found]


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ([0, 20, 0, 20, 0], [None, 0, None, 2]),
        ([0, 20, 10], [None, None]),
        ([0, 20, 10, 0], [None, None, 0]),
        ([0, 20, 40, 0], [None, None, 0]),
        ([0, 20, 40, 20, 0], [None, None, 1, 0]),
        ([0, 20, -20, 20], [None, None, 1]),
    ],
)
def test_a_level_that_is_back(levels, expected):
    assert undone(levels) == expected


def test_a_spread_that_is_back():
    assert undone([0, 0, 0], [1, 8, 1]) == [None, 0]


def test_the_plain_method_too():
    assert undone([0, 20, 0], learn_dependence=False, arl0=1e6) == [None, 0]


@pytest.mark.parametrize("direction", ["up", "down"])
def test_an_event_that_was_not_published_is_not_named(direction):
    assert undone([0, 20, 0, 20, 0], direction=direction) == [None, None]


def test_it_is_published_only_where_there_is_one():
    rise, fall = events(np.random.default_rng(0).normal(np.repeat([0, 20, 0], 400)))
    assert "undoes" not in rise.to_dict()
    assert fall.to_dict()["undoes"] == rise.id
