"""The method that a monitor's settings choose, with its options."""

from typing import Any

from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors import engine as engines
from cpmstream.detectors.engine import Engine
from cpmstream.detectors.registry import Method, find_method
from cpmstream.errors import UserError
from cpmstream.monitors.test.plain.plugin import PluginEngine, is_plugin

DEFAULT_ARL0 = 100_000
_OPPOSITES = {"up": "down", "down": "up"}


def engine_of(config: MonitorConfig) -> Engine:
    if is_plugin(config):
        return PluginEngine(config)
    method = find_method(config.method_name)
    options = _options(config, method)
    arl0 = DEFAULT_ARL0 if config.arl0 is None else config.arl0
    if "threshold" in options:
        arl0 = engines.DEFAULT_ARL0
    engine = Engine(method.name, arl0, config.window, config.startup, **options)
    if engine.plan.fixed is not None and (config.arl0 or config.false_alarms_per_day):
        setting = "threshold" if "threshold" in options else "cutoff"
        raise UserError(
            f"The {setting} of {method.name} sets its false alarms. "
            "Remove arl0 or false_alarms_per_day."
        )
    if config.kind == "events" and engine.data != "binary":
        raise UserError(
            f"{method.name} is not a method for 0/1 events. Choose fet, bernoulli-cusum or npsre."
        )
    if config.kind != "events" and engine.data == "binary":
        raise UserError(f'{method.name} tests 0/1 events, so it needs kind = "events".')
    return engine


def advice(config: MonitorConfig) -> list[str]:
    """Lines for `cpmstream check`, on settings that would find changes sooner."""
    sided = not is_plugin(config) and find_method(config.method_name).two_sided
    if config.direction == "both" or not sided or "direction" in config.options:
        return []
    return [
        f"Monitor {config.name} reports only {config.direction}, but tests both ways. "
        f'With options = {{ direction = "{config.direction}" }} it would find those changes sooner.'
    ]


def _options(config: MonitorConfig, method: Method) -> dict[str, Any]:
    own = {"arl0", "window", "method", "startup"} | (set() if method.two_sided else {"direction"})
    for name in own & set(config.options):
        raise UserError(f"{name} is a setting of the monitor itself. Move it out of options.")
    options: dict[str, Any] = {**method.two_sided, **config.options}
    if opposite := _OPPOSITES.get(str(options.get("direction"))):
        if config.direction == opposite:
            raise UserError(
                f'It tests only "{options["direction"]}" and reports only "{opposite}", so it '
                "would report nothing. Make the two directions agree."
            )
        if config.kind == "arrivals":  # more arrivals are shorter gaps
            options["direction"] = opposite
    if config.kind == "events" and "events" in method.defaults:
        options["events"] = True
    if method.data == "vector":
        paths: object = config.value
        if config.kind != "metric" or not isinstance(paths, list):
            raise UserError(
                f'{method.name} tests a vector, so it needs kind = "metric" and a list of paths, '
                'such as value = ["inlet", "outlet"].'
            )
        options["fields"] = len(paths)
    return options
