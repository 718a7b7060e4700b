import sys

import numpy as np
import pandas as pd
import pytest

from cpmstream import Pipeline, scan
from cpmstream.config import MonitorConfig, plugins
from cpmstream.embedded.frames import reader
from cpmstream.errors import UserError
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.test.method import advice
from tests.plugins import methods

START = 1_699_999_800


def readings(keys=("a", "b")):
    """Each series is 20 higher from its 100th reading to its 199th."""
    noise = np.random.default_rng(0).normal(size=(400, len(keys))).tolist()
    return [
        (key, noise[n][place] + 20 * (100 <= n < 200), START + 60 * n)
        for n in range(400)
        for place, key in enumerate(keys)
    ]


def run(records, size=1000, **settings):
    pipeline = Pipeline({"incidents": {}, "monitor": [{"name": "m", "method": "jump"} | settings]})
    pieces = (records[start : start + size] for start in range(0, len(records), size))
    given = [each for piece in pieces for each in pipeline.process(piece)] + pipeline.finish()
    return [e for e in given if e["type"] != "incident"], [e for e in given if "page" in e]


def test_its_alarms_are_events_and_incidents_whatever_the_batches(install):
    install("method", jump=methods.Jump)
    events, incidents = run(readings())
    up, down = (each for each in events if each["key"] == "a")
    assert (up["method"], up["change_index"], up["detection_index"]) == ("jump", 100, 102)
    assert (up["direction"], round(up["before"]["level"])) == ("up", 0)
    assert up["after"]["level"] == pytest.approx(20, abs=2)
    assert (down["direction"], down["change_index"], down["undoes"]) == ("down", 200, up["id"])
    assert any(each["page"] for each in incidents)
    assert incidents[-1]["status"] == "recovered"
    assert run(readings(), size=1) == run(readings(), size=7) == (events, incidents)


@pytest.mark.parametrize(
    ("settings", "changes"),
    [
        ({"options": {"size": 30}}, []),
        ({"direction": "down"}, [200]),
        ({"min_change": 10}, [100, 200]),
        ({"min_change": 30}, []),
        ({"every": "10m", "aggregate": "max"}, [10, 20]),
    ],
)
def test_the_monitors_settings_apply(install, settings, changes):
    install("method", jump=methods.Jump)
    assert [each["change_index"] for each in run(readings("a"), **settings)[0]] == changes


def test_its_state_is_stored_until_its_options_change(install):
    install("method", jump=methods.Jump)
    config = MonitorConfig(name="m", method="jump", direction="up")

    def feed(config, stored, values):
        series = SeriesSet(Monitor(config), lambda keys: list(map(stored.get, keys)))
        rows = np.arange(len(values))
        events = series.apply(Observations([b"k"] * len(rows), np.array(values), rows, rows))
        return events, dict(series.changes()), series.inspect(b"k")

    _, stored, view = feed(config, {}, [0.0] * 30 + [20.0, 21.0])
    assert (view.observations, view.warming_up_on, advice(config)) == (32, None, [])
    assert [each.change_index for each in feed(config, stored, [22.0])[0]] == [30]
    edited = MonitorConfig(name="m", method="jump", options={"size": 11})
    assert feed(edited, stored, [22.0])[2].observations == 1


@pytest.mark.parametrize(
    ("method", "did"),
    [
        (methods.Raising, "raised ZeroDivisionError: division by zero"),
        (methods.Exiting, "raised SystemExit: 1"),
        (methods.Hanging, "did not return in 10 s"),
        (methods.Swelling, "has 5,016 bytes of state, over 4,096"),
        (methods.Boolean, "gave True from update, not None or a count from 1"),
    ],
)
def test_a_failure_is_named_and_costs_only_its_series(install, caplog, method, did):
    install("method", jump=method)
    records = readings()
    records[202] = ("a", 666, records[202][2])
    events, _ = run(records)
    assert [(each["key"], each["change_index"]) for each in events] == [
        ("b", 100),
        ("a", 200),
        ("b", 200),
    ]
    assert plugins.failures == {("method", "jump"): 1}
    assert caplog.messages == [
        f"Monitor 'm': the method 'jump' of the package acme {did}. "
        "That series starts afresh (failure 1)"
    ]
    assert run(records, size=3)[0] == events


@pytest.mark.parametrize(
    ("target", "settings", "message"),
    [
        ("absent:Jump", {}, "Cannot load the method 'jump' of the package acme: importing absent:"),
        ("math:pi", {}, "is math:pi, which is neither a class nor a function"),
        (methods.Stateless, {}, r"has no to_bytes\(\)"),
        (methods.Jump, {"options": {"sise": 1}}, "refuses its options: .* argument 'sise'"),
        (methods.Jump, {"arl0": 1000}, "sets its own false alarms"),
        (methods.Jump, {"method": "jumpp"}, "There is no method 'jumpp'. Did you mean 'jump'"),
    ],
)
def test_one_that_cannot_be_used_is_refused_at_the_start(install, target, settings, message):
    install("method", jump=target)
    with pytest.raises(UserError, match=message):
        run([], **settings)


def test_a_hang_is_interrupted_in_any_chunk_of_a_scan(install, monkeypatch):
    install("method", jump=methods.Hanging)
    monkeypatch.setattr(reader, "_CHUNK_CELLS", 50)
    frame = pd.DataFrame({"v": [0.0] * 150 + [666.0] + [0.0] * 49 + [20.0] * 10})
    [event] = scan(frame, {"monitor": [{"name": "m", "method": "jump"}]}).events
    assert (event["change_index"], plugins.failures["method", "jump"]) == (200, 1)


def test_two_packages_cannot_share_a_name(install):
    install("method", jump=methods.Jump)
    install("method", "other", jump=methods.Raising)
    with pytest.raises(UserError, match="acme and other both have it"):
        run([])


def test_only_one_that_is_named_is_loaded_and_ours_come_first(install, tmp_path):
    install("method", jump=methods.Jump, student="unwanted:Method", spare="unwanted:Method")
    (tmp_path / "site" / "unwanted.py").write_text("Method = None")
    assert run(readings())[0]
    assert run(readings(), method="student")[0]
    assert "unwanted" not in sys.modules
