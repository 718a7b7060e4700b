"""The contracts of plugins, as checks for their authors' own tests.

Each takes the plugin's class or function, or its name if it is installed, and raises
`AssertionError` with what is wrong.
"""

import asyncio
import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from cpmstream.alerts.receivers import plugin as receivers
from cpmstream.config import plugins
from cpmstream.embedded.pipeline import Pipeline
from cpmstream.errors import UserError, raised
from cpmstream.formats.codecs.plugin import parse_with
from cpmstream.formats.problems import Unusable
from cpmstream.monitors.test.plain import plugin as methods

__all__ = ["check_format", "check_method", "check_receiver"]


def check_method(
    method: Any, options: dict[str, Any] | None = None, values: Sequence[float] | None = None
) -> None:
    """It gives the same alarms when it is saved and restored at every step, in bounded state.

    `values` must make it alarm. The default is noise, with steps of several sizes both ways.
    """
    plugin, options = _plugin("method", method), options or {}
    given = [float(value) for value in (_steps() if values is None else values)]

    def fresh() -> Any:
        return plugins.built(plugin, copy.deepcopy(options), methods.CONTRACT)

    def run(restoring: bool) -> list[int | None]:
        instance, other, counts, seen = fresh(), fresh(), [], 0
        for value in given:
            count, state = methods.step(instance, value)
            counts.append(count)
            seen = seen + 1
            _require(plugin, (count or 0) <= seen, f"gave {count} after only {seen} observations")
            if count or restoring:
                instance, seen = fresh(), 0 if count else seen
            if restoring and not count:
                instance.restore(state)
            if restoring and other.update(given[0]):  # as another series would, in between
                other = fresh()
        return counts

    with _blaming(plugin):
        counts = run(restoring=False)
        _require(plugin, any(counts), "never alarmed. Give values that make it alarm")
        _require(plugin, run(restoring=False) == counts, "gave other alarms for the same values")
        _require(
            plugin,
            run(restoring=True) == counts,
            "gave other alarms when it was restored. Keep all of its state in to_bytes",
        )


def check_format(format: Any, samples: Sequence[bytes]) -> None:
    """It reads each sample as dicts, and the same whatever it has read before."""
    plugin = _plugin("format", format)
    _require(plugin, len(samples) > 0, "has no samples to be checked on")
    with _blaming(plugin):
        first = [parse_with(plugin, raw) for raw in samples]
        _require(plugin, any(first), "gave no reading for any sample")
        for raw, expected in reversed(list(zip(samples, first, strict=True))):
            for damaged in (b"", raw[: len(raw) // 2], b"\xff" + raw):
                try:
                    parse_with(plugin, damaged)
                except Unusable as error:
                    raises = error.problem.message.startswith(f"the {plugin.title} raised")
                    _require(plugin, raises, f"must give dicts or raise, for {damaged!r:.60}")
            same = repr(parse_with(plugin, raw)) == repr(expected)  # NaN is not equal to itself.
            _require(plugin, same, f"read {raw!r:.60} differently the second time")


def check_receiver(receiver: Any, options: dict[str, Any] | None = None) -> None:
    """It accepts each type of event, and an incident's records, twice over, and then closes.

    They are really sent, so `options` must point at a test double.
    """
    plugin = _plugin("receiver", receiver)

    async def deliver() -> None:
        instance = receivers.opened(plugin, options or {})
        for record in 2 * _records():
            await asyncio.wait_for(instance.send([copy.deepcopy(record)]), receivers.TIMEOUT)
        if hasattr(instance, "close"):
            await asyncio.wait_for(instance.close(), receivers.TIMEOUT)

    with _blaming(plugin):
        asyncio.run(deliver())


def _plugin(kind: plugins.Kind, given: Any) -> plugins.Plugin:
    if not isinstance(given, str):
        name = str(getattr(given, "__name__", given))
        return plugins.Plugin(kind, name, f"{kind} {name}", given)
    try:
        return plugins.load(kind, given)
    except UserError as error:
        raise AssertionError(str(error)) from error


def _require(plugin: plugins.Plugin, holds: bool, otherwise: str) -> None:
    if not holds:
        raise AssertionError(f"The {plugin.title} {otherwise}.")


@contextmanager
def _blaming(plugin: plugins.Plugin) -> Iterator[None]:
    try:
        yield
    except AssertionError:
        raise
    except UserError as error:
        raise AssertionError(str(error)) from error
    except Unusable as error:
        raise AssertionError(error.problem.message) from error
    except plugins.FAILURES as error:
        did = error if isinstance(error, methods.BrokenContract) else raised(error)
        raise AssertionError(f"The {plugin.title} {did}.") from error


def _steps() -> list[float]:
    """The first stretch is long, so that state which only grows outgrows its room."""
    levels = np.repeat([10, 13, 10, 20, 10, 0, 10, 1000, 10], [5000, *[200] * 8])
    values: list[float] = (levels + np.random.default_rng(0).normal(size=len(levels))).tolist()
    return values


def _records() -> list[Any]:
    """Those of a sensor that jumps, falls silent and comes back. Its key is awkward on purpose."""
    monitor = {"name": "temperature", "silence": "10m", "method": "student"}
    pipeline, noise = Pipeline({"incidents": {}, "monitor": [monitor]}), _steps()
    readings = [
        (key, noise[n] + 30 * (key != "other" and 200 <= n < 300), 1_700_000_000 + 60 * n)
        for n in range(700)
        for key in ('<b>"ofen" \xfc</b>', "other")
        if key == "other" or not 400 <= n < 500
    ]
    return pipeline.process(readings) + pipeline.finish()
