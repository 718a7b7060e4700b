"""Provisional thresholds."""

from typing import NamedTuple

import numpy as np

from cpmstream.detectors.family import Floats
from cpmstream.detectors.lookup import LENGTHS


class Simulated(NamedTuple):
    name: str

    def __call__(self, window: int, startup: int, log_arl0s: Floats) -> Floats:
        a, t = log_arl0s[None, :] - np.log(500), LENGTHS[:, None]
        if self.name.startswith("fet"):
            a = a + np.log(2) * ("two" in self.name)
            return (3.6 + 1.05 * a) * (1 - 9 / (t + 8))
        if self.name == "lepage":
            return (16.3 + 2.65 * a - 0.025 * a * a) * (1 - (4 + 1.2 * a) / (t + 6 + 1.2 * a))
        start, slope = {"exponential-adjusted": (5.9, 1.07), "exponential": (12.7, 2.3)}.get(
            self.name, (17.0, 2.4) if self.name[0] in "gbc" else (3.4, 0.25)
        )
        return start + slope * a + 0 * t
