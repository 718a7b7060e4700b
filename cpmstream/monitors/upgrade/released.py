"""Splits a state of a released format into its parts, and makes today's parts of them."""

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.model_tracker import ModelTracker
from cpmstream.monitors.series.envelope import Envelope
from cpmstream.monitors.series.slots import Layout, Parts, Slots
from cpmstream.monitors.test.model.constants import WARM_UP
from cpmstream.monitors.upgrade import layouts, modelled, plain, season


class Released:
    """A part whose name and size are still the same is copied. Conversions fill in the rest."""

    def __init__(
        self,
        version: int,
        config: MonitorConfig,
        engine: Engine,
        today: Layout,
        model: ModelTracker | None,
    ) -> None:
        self._version, self._config, self._engine = version, config, engine
        self._today, self._model = today, model
        first = list(today).index("accepted")  # the parts of `every` and `lateness` come before
        self._layout = dict(list(today.items())[:first]) | layouts.layout(version, config, engine)
        self._size = sum(part.itemsize for part in self._layout.values())
        self._findings_size = sum(part.itemsize for part in layouts.FINDINGS.values()) * (
            version == 2
        )
        period = round((config.duration("season") or 0) * 10**6)
        seasonal = season.layout(version, period) if period else {}
        self._copied = [
            name
            for name, part in self._layout.items()
            if name in today and name not in seasonal and today[name].itemsize == part.itemsize
        ]

    def state(self, key: bytes, envelope: Envelope) -> bytes:
        """As it was stored, with zeros for the findings' parts if it has none."""
        short = self._size - self._findings_size
        size = short if envelope.state_bytes == short else self._size
        return envelope.state(key, size).ljust(self._size, b"\0")

    def upgrade(self, states: list[bytes]) -> list[bytes]:
        old, new = Slots.of(self._layout, len(states)), Slots.of(self._today, len(states))
        slots = np.arange(len(states))
        rows = np.frombuffer(b"".join(states), np.uint8).reshape(len(states), -1)
        old.write(self._layout, slots.tolist(), rows)
        new.write(self._copied, slots.tolist(), old.read(self._copied, slots))
        if self._config.season:
            season.convert(self._version, self._config, old.parts, new.parts)
        if self._model:
            if "values" in old.parts:
                _move_ring(old.parts["values"], new.parts, earlier_known=self._version == 2)
            modelled.convert(self._model, old.parts, new.parts)
        else:
            plain.convert(self._config, self._engine, old.parts, new.parts)
        return [row.tobytes() for row in new.read(self._today, slots)]


def _move_ring(values: Array, new: Parts, earlier_known: bool) -> None:
    """A rank window began at its segment's first point, where a ring follows the timeline.

    What is unknown is NaN. But the model may read a little past a segment, so its start repeats.
    """
    window, counts = new["ring"].shape[1], values["count"][:, None]
    rows, ages = np.arange(len(values))[:, None], np.arange(window)
    newest = values["ring"][rows, (np.minimum(counts, window) - 1 - ages) % window]
    unknown = np.isnan(newest) | (ages >= counts) & (not earlier_known)
    read = ages < np.maximum(counts + 1, WARM_UP)
    newest = np.where(unknown, np.where(read, values["ring"][:, :1], np.nan), newest)
    new["ring"][rows, (new["timeline"]["cursor"][:, None] - 1 - ages) % window] = newest
