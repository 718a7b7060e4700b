import numpy as np
import pytest

from cpmstream.config import load_config
from cpmstream.monitors import Monitor
from tests.monitors.feed import events
from tests.pages import examples

ROWS = np.arange(1500)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.mark.parametrize("centre", [0, 180, 350])
@pytest.mark.parametrize("veer", [70, -70, 180])
def test_a_veer_is_one_event_wherever_north_lies(rng, centre, veer):
    degrees = (rng.normal(centre, 8, len(ROWS)) + veer * (ROWS >= 1000)) % 360
    [event] = events(degrees, transform="angle")
    assert abs(event.change_index - 1000) <= 1
    assert veer == 180 or event.direction == ("up" if veer > 0 else "down")
    assert event.summary.endswith("degrees")
    for side, expected in (event.before, centre), (event.after, centre + veer):
        assert 0 <= side.level <= 360
        assert abs((side.level - expected + 180) % 360 - 180) < 12


def test_a_vane_in_a_calm_and_a_steady_rotation_raise_nothing(rng):
    assert events(rng.uniform(0, 360, 10_000), transform="angle") == []
    assert events((ROWS * 3 + rng.normal(size=len(ROWS))) % 360, transform="angle") == []


@pytest.mark.parametrize("length", [1, 30, 200])
@pytest.mark.parametrize("shows", [0, 17])
def test_a_counter_that_drops_out_keeps_its_rate(rng, length, shows):
    out = (ROWS >= 500) & (500 + length > ROWS)
    total = 5000 + np.cumsum(rng.normal(60, 3, len(ROWS)) * (1 + (ROWS >= 1000)))
    [event] = events(np.where(out, shows, total), transform="rate")
    assert event.change_index == 1000
    assert (event.before.level, event.after.level) == pytest.approx((1, 2), rel=0.05)


def test_a_counter_that_is_reset_and_stops_is_reported(rng):
    total = np.cumsum(rng.normal(60, 3, len(ROWS))) * (ROWS < 500)
    [event] = events(total, transform="rate")
    assert (event.direction, event.after.level) == ("down", 0)
    assert event.detection_index < 500 + 270


def test_zeros_under_log_are_an_outage(rng):
    values = rng.lognormal(np.log(200), 0.1, len(ROWS))
    values[[300, 600, 601]] = values[1000:1040] = 0
    fall, rise = events(values, transform="log")
    assert (fall.change_index, fall.after.level, rise.change_index) == (1000, 0, 1040)
    assert (fall.before.level, rise.after.level) == pytest.approx((200, 200), rel=0.1)
    assert rise.before.level == 0


def test_the_example_in_the_docs_loads(tmp_path):
    [example] = examples("tuning.md", "toml")
    (tmp_path / "example.toml").write_text(example)
    [config] = load_config(tmp_path / "example.toml").monitors
    assert Monitor(config).name == "requests"
