"""The JSON Schema of the event, against the events of real monitors."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from cpmstream.alerts.notice import read_notice
from cpmstream.cli import app
from tests.alerts.schema import SCHEMA, VALIDATOR


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    """Pump b changes in every way at row 600 and 1,200. Pump a pauses meanwhile."""
    chance, path = np.random.default_rng(1), tmp_path_factory.mktemp("schema") / "pumps.csv"
    temp = np.repeat([20, 30, 20, 20], [600, 300, 300, 600]) + chance.normal(
        0, np.repeat([1, 1, 6], 600)
    )
    failed = chance.random(1800) < np.repeat([0.02, 0.5, 0.5], 600)
    times = 1.7e9 + np.cumsum(chance.exponential(np.repeat([1, 5, 5], 600)))
    lines = ["pump,ts,temp,failed"]
    for row in range(1800):
        for pump in "b" if 100 < row < 500 else "ab":
            lines.append(f"{pump},{times[row]:.3f},{temp[row]},{failed[row]:d}")
    path.write_text("\n".join(lines))
    path.with_name("untimed.csv").write_text("\n".join(map(str, ["temp", *temp])))

    vector = '[[monitor]]\nname = "m"\nvalue = ["temp", "failed"]\nmethod = "multivariate-cusum"'
    path.with_name("vector.toml").write_text(vector)
    limited = '[[monitor]]\nname = "m"\nvalue = "temp"\nmethod = "none"\nlimit = { above = 31 }'
    path.with_name("limit.toml").write_text(limited)

    pool = [
        f"{n},{1.7e9 + 60 * row},{chance.normal(50 + 20 * (n == 0 and row > 900))}"
        for row in range(1000)
        for n in range(6)
    ]
    path.with_name("pool.csv").write_text("\n".join(["pump,ts,temp", *pool]))
    peers = '[[monitor]]\nname = "m"\nkey = "pump"\nvalue = "temp"\ntime = "ts"\npeers = true'
    path.with_name("peers.toml").write_text(peers)

    timed = [str(path), "--key", "pump", "--time", "ts"]
    found = []
    for arguments in (
        [*timed, "--value", "temp", "--silence", "2m"],
        [*timed, "--value", "failed", "--kind", "events"],
        [*timed, "--kind", "arrivals"],
        [*timed, "--config", str(path.with_name("vector.toml"))],
        [*timed, "--config", str(path.with_name("limit.toml"))],
        [str(path.with_name("pool.csv")), "--config", str(path.with_name("peers.toml"))],
        [str(path.with_name("untimed.csv"))],
    ):
        result = CliRunner().invoke(app, ["replay", *arguments], catch_exceptions=False)
        found += map(json.loads, result.stdout.splitlines())
    return found


def test_events_of_every_type_are_valid_and_every_field_is_described(events):
    VALIDATOR.check_schema(SCHEMA)
    for event in events:
        VALIDATOR.validate(event)
        VALIDATOR.validate(event | {"source": None})
    fields = SCHEMA["properties"]
    assert {name for event in events for name in event} == set(fields)
    for name in ("type", "aspect", "direction"):
        assert {event[name] for event in events if name in event} == set(fields[name]["enum"])
    assert None in {event["detected_at"] for event in events}


def test_a_damaged_event_is_not_valid(events):
    change = next(event for event in events if event["type"] == "change")
    for name in change:
        without = {key: change[key] for key in change if key != name}
        assert VALIDATOR.is_valid(without) == (name in ("labels", "shape", "undoes", "trace"))
        assert not VALIDATOR.is_valid(change | {name: [1]})


def test_notify_can_read_every_event(events):
    for event in events:
        record = SimpleNamespace(value=json.dumps(event), partition=0, offset=0, timestamp=0)
        assert read_notice(record).event.summary == event["summary"]
