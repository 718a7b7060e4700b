"""A simulated fleet with planted changes. The same seed gives the same records."""

import itertools
import json
import random
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from cpmstream.sandbox.devices import Device, Pump, Server, Shop

TOPICS = (Pump.topic, Server.topic, Shop.topic)

CALM = 250
"""Ticks before the first change, and the least between two changes of one device."""

_EVERY = 35
_SILENT_FOR = 90
_HISTORY = 1000
_DEVICES = ((Pump, "pump", 60), (Server, "api", 20), (Shop, "shop", 20))

# Which devices can have a fault, its name, and the direction in which its start is reported.
_FAULTS = (
    (Pump, "hot", "up"),
    (Server, "failing", "up"),
    (Shop, "slow", "down"),
    (Pump, "erratic", "up"),
    (Pump, "silent", None),
    (Shop, "busy", "up"),
    (Pump, "cold", "down"),
)


class Record(NamedTuple):
    topic: str
    key: bytes
    value: bytes
    time_ms: int


@dataclass(frozen=True, slots=True)
class Planted:
    key: str
    tick: int
    description: str
    direction: str | None
    """None for a silence."""


class Fleet:
    """Pumps, API servers and shops. `start` is the time of tick 0, in seconds since the epoch."""

    def __init__(self, start: int, seed: int) -> None:
        self.start = start
        self.tick = 0
        self._chance = random.Random(seed)
        self.devices: list[Device] = [
            kind(f"{name}-{number:02}", self._chance)
            for kind, name, count in _DEVICES
            for number in range(1, count + 1)
        ]
        self.history = {device.key: deque[float](maxlen=_HISTORY) for device in self.devices}
        """The signal of each device in the latest ticks."""
        self._faults = itertools.cycle(_FAULTS)
        self._changed = dict.fromkeys(self.history, 0)

    def plant(self) -> Planted | None:
        """Start a fault, or end an old one, if one is due at this tick."""
        if self.tick < CALM or (self.tick - CALM) % _EVERY:
            return None
        kind, fault, direction = next(self._faults)
        settled = [
            device
            for device in self.devices
            if isinstance(device, kind) and self.tick - self._changed[device.key] >= CALM
        ]
        device = self._chance.choice([each for each in settled if each.fault in (None, fault)])
        self._changed[device.key] = self.tick
        if device.fault is None:
            device.fault = fault
            return Planted(device.key, self.tick, f"{device.key} turns {fault}", direction)
        device.fault, back = None, "down" if direction == "up" else "up"
        return Planted(device.key, self.tick, f"{device.key} is no longer {fault}", back)

    def advance(self) -> list[Record]:
        """The records of the next tick, in the order of their times."""
        records = []
        for device in self.devices:
            if device.fault == "silent" and self.tick - self._changed[device.key] >= _SILENT_FOR:
                device.fault = None
            readings = device.readings()
            self.history[device.key].append(device.signal(readings))
            for moment, payload in readings:
                time_ms = 1000 * (self.start + self.tick) + int(1000 * moment)
                value = json.dumps({"device": device.key, "ts": time_ms, **payload}).encode()
                records.append(Record(device.topic, device.key.encode(), value, time_ms))
        self.tick += 1
        return sorted(records, key=lambda record: record.time_ms)
