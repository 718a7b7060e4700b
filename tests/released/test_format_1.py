"""Series of every kind, method and conditioning, and detectors, as format 1 stored them."""

import json
import pickle

import pytest

from cpmstream import Detector
from tests.monitors.feed import batch, monitor, restore
from tests.released import unpacked

SERIES = unpacked("series")
DETECTORS = unpacked("detectors")


def opened(name):
    stored = SERIES[name]
    return restore(monitor(**stored["settings"]), dict(stored["store"]), stored["clock"]), stored


def first_changes(events):
    """By key, the index at which the first change was found."""
    changes = [event for event in events if event["type"] == "change"]
    return {event["key"]: event["detection_index"] for event in reversed(changes)}


@pytest.mark.parametrize("name", SERIES)
def test_a_series_opens_whole(name):
    series, stored = opened(name)
    assert len(stored["views"]) == 3
    for key, observations, values, times in stored["views"]:
        view = series.inspect(key)
        assert (view.observations, view.times) == (observations, times)
        assert view.values == pytest.approx(values, rel=1e-12)


@pytest.mark.parametrize("name", SERIES)
def test_a_series_finds_a_change_that_begins_just_after_the_upgrade(name):
    """No more than a few points later than the release that stored it does.

    The `young` series changes within the first points, from which the model learns untested.
    It tests events and gaps by blocks, where the release tested them at every point.
    """
    series, stored = opened(name)
    events = series.apply(batch(stored["values"], stored["seconds"], stored["keys"]))
    assert series.counts.restarted == series.counts.created == 0
    found = first_changes([json.loads(event.to_json()) for event in events])
    modelled = "model" in series.monitor.layout
    later = 15 if modelled and series.monitor.config.kind != "metric" else 5
    for key, index in first_changes(stored["events"]).items():
        if key != "young" or not modelled:
            assert found[key] <= index + later, key


@pytest.mark.parametrize("stored", DETECTORS, ids=lambda stored: stored["name"])
def test_a_saved_or_pickled_detector_goes_on(stored):
    for detector in [Detector.from_bytes(stored["saved"]), *map(pickle.loads, stored["pickled"])]:
        changes = detector.update_many(stored["next"])
        assert [changes[0].change_index, changes[0].detection_index] == stored["changes"][0]
        assert changes[0].change_index == pickle.loads(stored["pickled_changes"])[0].change_index
