"""Splits a state of format 1 into its parts, and makes today's parts of them."""

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.series.slots import Layout, Slots
from cpmstream.monitors.upgrade import conditioning, direct, guarded

_GUARDED = ("lepage", "mann-whitney", "mood")


class Format1:
    """A part whose name and size are still the same is copied. Conversions fill in the rest."""

    def __init__(self, config: MonitorConfig, engine: Engine, today: Layout) -> None:
        self._config, self._engine, self._today = config, engine, today
        learns = config.learn_dependence
        ranked = learns and config.kind == "arrivals" and engine.data == "positive"
        self._guarded = learns and config.kind == "metric" and engine.method in _GUARDED
        thinned = learns and not (ranked or self._guarded)
        self._layout = {
            **conditioning.layout(config, thinned),
            **(guarded.layout(engine) if self._guarded else direct.layout(engine, ranked)),
        }
        self.state_bytes = sum(part.itemsize for part in self._layout.values())

    def upgrade(self, states: list[bytes]) -> list[bytes]:
        old, new = Slots.of(self._layout, len(states)), Slots.of(self._today, len(states))
        slots = np.arange(len(states))
        rows = np.frombuffer(b"".join(states), np.uint8).reshape(len(states), -1)
        old.write(self._layout, slots.tolist(), rows)
        for name, part in self._layout.items():
            if name in self._today and self._today[name].itemsize == part.itemsize:
                new.write([name], slots.tolist(), old.read([name], slots))
        for module in (conditioning, guarded if self._guarded else direct):
            module.convert(self._config, self._engine, old.parts, new.parts)
        return [row.tobytes() for row in new.read(self._today, slots)]
