"""The examples and the figures of docs/windows.md."""

import json

import numpy as np
import pytest

from cpmstream.config import load_config
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import Records
from cpmstream.monitors import Monitor, SeriesSet
from tests.monitors.feed import START, monitor
from tests.pages import DOCS, examples


def test_the_example_finds_the_first_errors_and_the_slow_tail(tmp_path):
    (tmp_path / "example.toml").write_text("".join(examples("windows.md", "toml")))
    errors, latency, temperature = load_config(tmp_path / "example.toml").monitors
    assert Monitor(temperature).window
    rng, log = np.random.default_rng(0), []
    for second in range(6000):
        for route in "ab":
            struck = second >= 4800 and rng.random() < 0.2
            status = 500 if struck and route == "a" else 200
            ms = rng.lognormal(3, 0.3) * (10 if struck and route == "b" else 1)
            log.append({"route": route, "ts": START + second, "status": status, "ms": ms})
    values = [json.dumps(line).encode() for line in log]
    decoded = Decoder([errors, latency]).decode(Records([None] * len(log), values, [0] * len(log)))
    for config, found, route in zip((errors, latency), decoded.observations, "ab", strict=True):
        [event] = SeriesSet(Monitor(config)).apply(found)
        assert (event.key, event.direction, event.change_index) == (route, "up", 80)


@pytest.mark.parametrize(
    ("settings", "beyond"),
    [
        ({"every": "1m", "aggregate": "p95"}, {}),
        ({"every": "1m", "aggregate": "p95", "lateness": "1m"}, {"every": "1m", "aggregate": "p9"}),
        ({"lateness": "1m"}, {}),
    ],
)
def test_the_sizes_of_state(settings, beyond):
    size = monitor(**settings).state_bytes - monitor(**beyond).state_bytes
    assert f"| {size:,}" in (DOCS / "windows.md").read_text()
