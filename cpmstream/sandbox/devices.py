"""Simulated devices, one for each kind of monitor. A pump reports once in a tick."""

import math
import random
from abc import ABC, abstractmethod
from statistics import fmean
from typing import Any, ClassVar

Reading = tuple[float, dict[str, Any]]
"""When within the tick it was taken, from 0 to 1, and its payload."""


class Device(ABC):
    topic: ClassVar[str]

    def __init__(self, key: str, chance: random.Random) -> None:
        self.key = key
        self.traffic = 1
        """A server's requests in a tick. A shop has about so many orders."""
        self.site = ""
        self.fault: str | None = None
        self._chance = chance

    @abstractmethod
    def readings(self) -> list[Reading]:
        """What it sends in one tick."""

    @abstractmethod
    def signal(self, readings: list[Reading]) -> float:
        """One number that stands for a tick's readings in a chart."""


class Pump(Device):
    """Its temperature is autocorrelated and rounded, as a real sensor's is."""

    topic = "pumps"

    def __init__(self, key: str, chance: random.Random) -> None:
        super().__init__(key, chance)
        self._level = chance.uniform(45, 75)
        self._spread = chance.uniform(0.4, 1.5)
        self._memory = chance.uniform(0, 0.6)
        self._noise = chance.gauss()

    def readings(self) -> list[Reading]:
        fresh = math.sqrt(1 - self._memory**2) * self._chance.gauss()
        self._noise = self._memory * self._noise + fresh
        shift = {"hot": 4, "cold": -4, "overheated": 12}.get(self.fault or "", 0)
        scale = 4 if self.fault == "erratic" else 1
        temperature = self._level + self._spread * (shift + scale * self._noise)
        return [] if self.fault == "silent" else [(0.0, {"temp": round(temperature, 1)})]

    def signal(self, readings: list[Reading]) -> float:
        return readings[0][1]["temp"] if readings else math.nan


class BurstyPump(Pump):
    """It runs hot for a few ticks now and then, as it is meant to."""

    def __init__(self, key: str, chance: random.Random) -> None:
        super().__init__(key, chance)
        self._burst_left = 0

    def readings(self) -> list[Reading]:
        if self._burst_left:
            self._burst_left -= 1
        elif self._chance.random() < 1 / 40:
            self._burst_left = self._chance.randint(2, 5)
        readings = super().readings()
        for _, payload in readings if self._burst_left else ():
            payload["temp"] = round(payload["temp"] + 5 * self._spread, 1)
        return readings


class Server(Device):
    """A few of its requests fail."""

    topic = "requests"

    def __init__(self, key: str, chance: random.Random) -> None:
        super().__init__(key, chance)
        self._failures = chance.uniform(0.01, 0.04)

    def readings(self) -> list[Reading]:
        share = {"failing": 0.4, "down": 1}.get(self.fault or "", self._failures)
        return [
            (number / self.traffic, {"status": 503 if self._chance.random() < share else 200})
            for number in range(self.traffic)
        ]

    def signal(self, readings: list[Reading]) -> float:
        return fmean(payload["status"] >= 500 for _, payload in readings)


class Shop(Device):
    """Its orders arrive at random."""

    topic = "orders"

    def __init__(self, key: str, chance: random.Random) -> None:
        super().__init__(key, chance)
        self._rate = chance.uniform(0.7, 1.5)

    def readings(self) -> list[Reading]:
        if self.fault == "closed":
            return []
        rate = self.traffic * self._rate * {"busy": 3, "slow": 0.25}.get(self.fault or "", 1)
        orders: list[Reading] = []
        moment = 0.0
        while (moment := moment + self._chance.expovariate(rate)) < 1:
            orders.append((moment, {"items": self._chance.randint(1, 5)}))
        return orders

    def signal(self, readings: list[Reading]) -> float:
        return len(readings)
