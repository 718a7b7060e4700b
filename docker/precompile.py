"""Compiles every kernel that a worker may need, while the image is built."""

from typing import Any

from cpmstream.config import MonitorConfig, build
from cpmstream.detectors.registry import METHODS
from cpmstream.monitors import Monitor
from cpmstream.streaming.warm_up import warm_up

SETTINGS: list[dict[str, Any]] = [
    {"silence": "1m", "format": "influx"},
    {"season": "1d", "timezone": "UTC", "false_alarms_per_day": 1, "fleet_size": 1},
    {"every": "1m", "format": "otlp"},
    {"every": "1m", "aggregate": "p95"},
    {"lateness": "1m"},
    {"kind": "events"},
    {"kind": "arrivals"},
    *({"transform": name} for name in ("log", "diff", "rate", "log-return", "angle")),
    {"method": "cusum", "options": {"mean": 0, "sd": 1}},
]
OPTIONS = {"bernoulli-cusum": {"p0": 0.1}, "bayesian": {"prior": [1, 1]}}
BY_DATA: dict[str, dict[str, Any]] = {"binary": {"kind": "events"}, "vector": {"value": ["a", "b"]}}

for name, method in METHODS.items():
    for learns in (True, False):
        chosen = {"method": name, "options": OPTIONS.get(name, {}), "learn_dependence": learns}
        SETTINGS.append(chosen | BY_DATA.get(method.data, {}))

configs = [build(MonitorConfig, {"name": "any", "value": "v"} | settings) for settings in SETTINGS]
warm_up([Monitor(config, findings=not config.has_vector) for config in configs], repartitions=True)
