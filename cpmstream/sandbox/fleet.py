"""A simulated fleet with planted changes. The same seed gives the same records."""

import itertools
import json
import random
from collections import deque
from typing import NamedTuple

from cpmstream.sandbox.devices import BurstyPump, Device, Pump, Server, Shop

TOPICS = (Pump.topic, Server.topic, Shop.topic)
SITES = ("harbour", "hill", "market", "river", "station")

CALM = 250
"""Ticks before the first change, and the least between two changes of one device."""

_EVERY = 35
_SILENT_FOR = 90
_HISTORY = 1000
_DEVICES = ((Pump, "pump", 60), (Server, "api", 20), (Shop, "shop", 20))

_FAULTS = (
    (Pump, "hot"),
    (Server, "failing"),
    (Shop, "slow"),
    (Pump, "erratic"),
    (Pump, "silent"),
    (Shop, "busy"),
    (Pump, "cold"),
)
_WITHOUT_COOLING = {Pump.topic: "overheated", Server.topic: "down", Shop.topic: "closed"}


class Record(NamedTuple):
    topic: str
    key: bytes
    value: bytes
    time_ms: int


class Fleet:
    """Pumps, API servers and shops, at five sites. The first `bursty` pumps have bursts.

    `start` is the time of tick 0, in seconds since the epoch, and a tick lasts `pace` seconds.
    """

    def __init__(
        self, start: int, seed: int, bursty: int = 0, pace: int = 1, traffic: int = 1
    ) -> None:
        self.start, self.pace = start, pace
        self.tick = 0
        self._chance = random.Random(seed)
        self.devices: list[Device] = [
            (BurstyPump if kind is Pump and number <= bursty else kind)(
                f"{name}-{number:02}", self._chance
            )
            for kind, name, count in _DEVICES
            for number in range(1, count + 1)
        ]
        for device, site in zip(self.devices, itertools.cycle(SITES)):
            device.site, device.traffic = site, traffic
        self.history = {device.key: deque[float](maxlen=_HISTORY) for device in self.devices}
        """The signal of each device in the latest ticks."""
        self._faults = itertools.cycle(_FAULTS)
        self._changed = dict.fromkeys(self.history, 0)

    def time_of(self, tick: int) -> int:
        """When it begins, in seconds since the epoch."""
        return self.start + self.pace * tick

    def set_cooling(self, site: str, works: bool) -> None:
        """Without it, every device of the site has a fault."""
        for device in self.devices:
            if device.site == site:
                device.fault = None if works else _WITHOUT_COOLING[device.topic]

    def plant(self) -> str | None:
        """Start a fault of one device, or end an old one, if that is due. Says which."""
        if self.tick < CALM or (self.tick - CALM) % _EVERY:
            return None
        kind, fault = next(self._faults)
        settled = [
            device
            for device in self.devices
            if isinstance(device, kind) and self.tick - self._changed[device.key] >= CALM
        ]
        device = self._chance.choice([each for each in settled if each.fault in (None, fault)])
        self._changed[device.key] = self.tick
        device.fault = None if device.fault else fault
        return f"{device.key} {'turns' if device.fault else 'is no longer'} {fault}"

    def advance(self) -> list[Record]:
        """The records of the next tick, in the order of their times."""
        records = []
        for device in self.devices:
            if device.fault == "silent" and self.tick - self._changed[device.key] >= _SILENT_FOR:
                device.fault = None
            readings = device.readings()
            self.history[device.key].append(device.signal(readings))
            named = {"device": device.key, "site": device.site}
            for moment, payload in readings:
                time_ms = 1000 * self.time_of(self.tick) + int(1000 * self.pace * moment)
                value = json.dumps(named | {"ts": time_ms} | payload).encode()
                records.append(Record(device.topic, device.key.encode(), value, time_ms))
        self.tick += 1
        return sorted(records, key=lambda record: record.time_ms)
