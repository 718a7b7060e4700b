"""Inputs that trip change detectors, each through `cpmstream replay` with default settings."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from cpmstream.cli import app
from tests.monitors.feed import START


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def replay(tmp_path):
    def run(values, seconds=None, **settings):
        seconds = np.arange(len(values)) * 60 if seconds is None else seconds
        with open(tmp_path / "sensor.jsonl", "w") as file:
            for value, second in zip(values, seconds, strict=True):
                record = {"ms": round((START + float(second)) * 1000), "v": value}
                print(json.dumps(record, default=float), file=file)
        if settings.get("kind") != "arrivals":
            settings["value"] = "v"
        lines = [f"{name} = {json.dumps(given)}" for name, given in settings.items()]
        (tmp_path / "c.toml").write_text("\n".join(['[[monitor]]\nname="m"\ntime="ms"', *lines]))
        arguments = ["replay", str(tmp_path / "sensor.jsonl"), "--config", str(tmp_path / "c.toml")]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0
        run.stderr = result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]

    return run


def assert_changes(events, *expected, within=5):
    assert [event["direction"] for event in events] == [direction for _, direction in expected]
    for event, (index, _) in zip(events, expected, strict=True):
        assert abs(event["change_index"] - index) <= within


def without(field, events):
    return [{name: value for name, value in event.items() if name != field} for event in events]


def test_a_constant_then_another(replay):
    [event] = replay([21.5] * 500 + [22.5] * 1500)
    assert event["change_index"] == 500
    assert event["changed_at"] == "2026-01-01T08:20:00Z"
    assert event["before"] == {"count": 500, "level": 21.5, "spread": 0.0}
    assert event["summary"] == "m of sensor rose from 21.5 to 22.5"


@pytest.mark.parametrize("level", [0, 5])
def test_exact_zeros_in_noise(replay, rng, level):
    events = replay(np.r_[rng.normal(level, 1, 500), np.zeros(100), rng.normal(level, 1, 500)])
    assert_changes(events, (500, "down"), (600, "up"))
    assert {event["aspect"] for event in events} == {"level" if level else "spread"}


def test_rounded_values(replay, rng):
    assert len(replay(np.round(rng.normal(20, 0.3, 50_000) * 2) / 2, arl0=2500)) <= 20


def test_nulls_and_infinities_change_nothing(replay, rng):
    clean = np.r_[rng.normal(0, 1, 400), rng.normal(3, 1, 200)].tolist()
    values, seconds = [], []
    for i, value in enumerate(clean):
        extra = [[None, "NaN", "+Inf"][i % 3]] if i % 10 == 0 else []
        values += [*extra, value]
        seconds += [i] * (len(extra) + 1)
    expected = replay(clean, range(600))
    assert len(expected) == 1
    assert without("source", replay(values, seconds)) == without("source", expected)
    assert "Skipped 60 " in replay.stderr


def test_a_large_offset(replay, rng):
    centred = np.r_[rng.normal(0, 0.01, 1000), rng.normal(0.03, 0.01, 300)]
    [expected], [event] = replay(centred), replay(centred + 1e9)
    assert event["id"] == expected["id"]
    assert event["after"]["level"] - event["before"]["level"] == pytest.approx(0.03, abs=0.01)
    assert "to 1,000,000,000.0" in event["summary"]


def test_up_and_back(replay, rng):
    events = replay(np.repeat([10, 14, 10], 800) + rng.normal(size=2400))
    assert_changes(events, (800, "up"), (1600, "down"))
    assert events[1]["before"]["level"] == pytest.approx(14, abs=0.5)
    assert events[1]["before"]["count"] == events[1]["change_index"] - events[0]["change_index"]


def test_one_outlier(replay, rng):
    assert replay(rng.normal(size=2000) + 20 * (np.arange(2000) == 1000)) == []


def test_a_daily_cycle_with_a_step(replay, rng):
    days = np.arange(288 * 16) / 288
    values = 50 + 10 * np.sin(2 * np.pi * days) + rng.normal(size=len(days)) + 4 * (days >= 9.5)
    [event] = replay(values, days * 86_400, season="1d")
    assert_changes([event], (2736, "up"))
    assert event["before"]["level"] == pytest.approx(50, abs=0.7)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_steady_ramp(replay, rng, noise):
    assert replay(np.arange(5000) * 0.1 + rng.normal(0, noise, 5000)) == []


def test_a_counter_that_restarts(replay, rng):
    counter = np.concatenate([np.cumsum(rng.poisson(100, 700)) for _ in range(4)])
    assert replay(counter, transform="rate") == []


def test_equal_and_late_arrivals(replay):
    assert replay([0] * 5, [1, 2, 2, 5, 3], kind="arrivals") == []
    assert "1 that came late" in replay.stderr


def test_fast_arrivals_with_millisecond_times(replay, rng):
    seconds = np.cumsum(rng.exponential(1 / 200, 50_000))
    assert len(replay(np.zeros(50_000), seconds, kind="arrivals", arl0=2500)) <= 20


def test_a_heartbeat_that_slows(replay, rng):
    seconds = np.cumsum(np.repeat([10, 20], 500)) + rng.normal(0, 0.1, 1000)
    [event] = replay(np.zeros(1000), seconds, kind="arrivals")
    assert (event["change_index"], event["aspect"], event["direction"]) == (500, "rate", "down")
    assert event["detection_index"] < 515
    assert event["summary"].endswith("a second")
    assert event["before"]["level"] == pytest.approx(0.1, rel=0.01)
    assert event["after"]["level"] == pytest.approx(0.05, rel=0.02)


def test_a_flag_that_starts_to_fail(replay, rng):
    runs = [replay(np.r_[np.zeros(5000), rng.random(1000) < 0.1], kind="events") for _ in range(20)]
    for first, *_ in runs:
        assert_changes([first], (5000, "up"), within=60)
        assert first["before"]["level"] < 0.001
    assert sum(len(events) == 1 for events in runs) >= 19  # the budget allows one more in 100 runs


def test_only_the_rise_of_errors(replay, rng):
    errors = rng.random(3000) < np.repeat([0.3, 0.03, 0.3], 1000)
    assert_changes(replay(errors, kind="events", direction="up"), (2000, "up"), within=25)


def test_a_day_without_records(replay, rng):
    seconds = np.r_[np.arange(100) * 60, 86_400 + np.arange(100) * 60]
    silence, resumed = replay(rng.normal(size=200), seconds, silence="10m")
    assert (silence["type"], silence["changed_at"]) == ("silence", "2026-01-01T01:39:00Z")
    assert (resumed["type"], resumed["changed_at"]) == ("resumed", "2026-01-02T00:00:00Z")
