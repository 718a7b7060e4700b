"""A method that another package brings, in the place of a compiled one."""

import copy
import logging
import math
import struct
from typing import Any

import msgspec
import numpy as np

from cpmstream.config import plugins
from cpmstream.config.monitor import MonitorConfig
from cpmstream.config.time_limit import TimedOut
from cpmstream.detectors.engine import GREATEST_WINDOW, LEAST_WINDOW, Engine
from cpmstream.detectors.loops import ALARM
from cpmstream.detectors.options import whole_number
from cpmstream.detectors.registry import METHODS, find_method
from cpmstream.errors import UserError, raised, suggestion
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.points import LEVEL, Points
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.test import size
from cpmstream.monitors.test.plain.direct import DirectTracker

log = logging.getLogger(__name__)

MOST_STATE_BYTES = 4096
CONTRACT = ("update", "to_bytes", "restore")

_HEAD = struct.Struct("<qq")  # observations since it was built, and the size of its state


class BrokenContract(Exception):
    """Says what the method did, to follow its name."""


def is_plugin(config: MonitorConfig) -> bool:
    """Raises `UserError` for a method that is neither ours nor another package's."""
    try:
        find_method(config.method_name)
    except UserError:
        name, others = config.method_name, plugins.installed("method")
        if name in others:
            return True
        nearest = suggestion(name, {*METHODS, *others})
        raise UserError(f"There is no method {name!r}. {nearest}") from None
    return False


def step(method: Any, value: float) -> tuple[int | None, bytes]:
    """What an observation gives: an alarm's count, or else the state to keep.

    The state is taken every time, so that where it outgrows its room depends on no batch.
    """
    count = method.update(value)
    if count is not None:
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
            raise BrokenContract(f"gave {count!r:.60} from update, not None or a count from 1")
        return int(count), b""
    state = method.to_bytes()
    if not isinstance(state, bytes | bytearray):
        raise BrokenContract(f"gave a {type(state).__name__} from to_bytes, not bytes")
    if len(state) > MOST_STATE_BYTES:
        raise BrokenContract(f"has {len(state):,} bytes of state, over {MOST_STATE_BYTES:,}")
    return None, bytes(state)


class PluginEngine(Engine):
    """Its instances live for one batch. Between batches a series has only their bytes."""

    def __init__(self, config: MonitorConfig) -> None:
        self.method, self.options, self._monitor = config.method_name, config.options, config.name
        self._plugin = plugins.load("method", self.method)
        if config.arl0 or config.false_alarms_per_day:
            raise UserError(
                f"The {self._plugin.title} sets its own false alarms. "
                "Remove arl0 or false_alarms_per_day."
            )
        if config.has_vector:
            raise UserError(f"The {self._plugin.title} takes one number at a time, not a vector.")
        plugins.built(self._plugin, copy.deepcopy(self.options), CONTRACT)
        self.window = whole_number("window", config.window, LEAST_WINDOW, GREATEST_WINDOW)
        self.is_cpm, self.data, self.baseline, self.fields = False, "real", None, 0
        self.first_test, self.arl0 = 1, math.inf
        self.state_bytes = _HEAD.size + MOST_STATE_BYTES
        self._failures = 0

    def advance(
        self, states: Array, slots: Array | None, values: Array, log_arl0: Array | None = None
    ) -> Array:
        """The alarms have no direction yet."""
        assert slots is not None
        with self._plugin.limit.enforced():
            return self._advance(states, slots, values)

    def _advance(self, states: Array, slots: Array, values: Array) -> Array:
        call = self._plugin.limit.call
        live: dict[int, tuple[Any, int, bytes]] = {}
        alarms = []
        for position, (slot, value) in enumerate(zip(slots.tolist(), values.tolist(), strict=True)):
            method, seen, state = live.get(slot) or (None, *_unpacked(states[slot]))
            live[slot] = None, 0, b""
            try:
                method = call(self._restored, seen, state) if method is None else method
                count, state = call(step, method, value)
            except plugins.FAILURES as error:
                self._note(error)
                continue
            if count is None:
                live[slot] = method, seen + 1, state
            else:
                alarms.append((position, 1 - min(count, seen + 1), 0, 0.0, 0.0, 0, LEVEL))
        for slot, (_, seen, state) in live.items():
            packed = (_HEAD.pack(seen, len(state)) + state).ljust(self.state_bytes, b"\0")
            states[slot] = np.frombuffer(packed, np.uint8)
        return np.array(alarms, ALARM)

    def nearness(self, state: Array, log_arl0: float | None = None) -> tuple[int, float, float]:
        return _unpacked(state)[0], 0.0, 0.0

    def _restored(self, seen: int, state: bytes) -> Any:
        method = self._plugin.code(**copy.deepcopy(self.options))
        if seen:
            method.restore(state)
        return method

    def _note(self, error: BaseException) -> None:
        self._failures += 1
        self._plugin.count_failure()
        if math.log10(self._failures).is_integer():
            broken = isinstance(error, BrokenContract | TimedOut)
            log.error(
                "Monitor %r: the %s %s. That series starts afresh (failure %s)",
                *(self._monitor, self._plugin.title, error if broken else raised(error)),
                f"{self._failures:,}",
                exc_info=None if broken or self._failures > 1 else error,
            )


class PluginTracker(DirectTracker):
    """The method says when a series changed. Which way and how far come from its points."""

    def __init__(self, config: MonitorConfig, engine: PluginEngine) -> None:
        super().__init__(msgspec.structs.replace(config, learn_dependence=False), engine)

    def advance(self, parts: Parts, points: Points) -> Array:
        detections = super().advance(parts, points)
        moves = np.sign(detections["after_level"] - detections["before_level"])
        detections["direction"] = np.where(moves == 0, detections["direction"], moves)
        return detections

    def alarms(self, parts: Parts, points: Points) -> Array:
        alarms = super().alarms(parts, points)
        for alarm in alarms:
            count, values = 1 - alarm["change_index"], _window(parts, points, alarm["position"])
            before, after = values[:-count][-min(2 * count, size.BEFORE) :], values[-count:]
            alarm["direction"] = -1 if len(before) and np.median(after) < np.median(before) else 1
        return alarms


def _window(parts: Parts, points: Points, position: int) -> Array:
    """The newest points of a series as of that one, which is not yet in its ring."""
    slot, upto = points.slots[position], slice(position + 1)
    line, ring = parts["timeline"][slot], parts["ring"][slot]
    held = np.roll(ring, -line["cursor"])[max(len(ring) - line["points"], 0) :]
    return np.append(held, points.values[upto][points.slots[upto] == slot])[-len(ring) :]


def _unpacked(state: Array) -> tuple[int, bytes]:
    seen, length = _HEAD.unpack_from(state.data)
    return seen, state[_HEAD.size : _HEAD.size + length].tobytes()
