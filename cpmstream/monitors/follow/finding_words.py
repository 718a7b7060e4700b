"""A finding that no event describes, in words, and texts cut to a size that records can hold."""

import math
from hashlib import blake2b
from typing import NamedTuple

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.read.conditioning.angles import TURN
from cpmstream.monitors.test.model.views import CEILING, FLOOR, JUMP, NOISE, REPEAT
from cpmstream.monitors.wording import figures, subject_of

LONGEST = 128  # characters


class Found(NamedTuple):
    """A row of `strength.FINDING`."""

    position: int
    began: int
    pace: int
    strength: float
    sudden: float
    value: float
    edge: float
    reading: float
    kind: int
    statistic: int
    side: int
    gross: bool


def summary(config: MonitorConfig, series: bytes, found: Found) -> str:
    subject, up = subject_of(config, series), found.side > 0
    reading = f"{_shown(config, found.reading):.4g}"
    if found.statistic == REPEAT:
        return f"{subject} has been at {reading} for unusually long"
    if found.statistic >= NOISE:
        return f"{subject} is varying {'more' if up else 'less'} than usual"
    if config.kind != "metric":
        return f"{subject} is {'more' if up else 'less'} frequent than usual"
    if found.statistic == JUMP:
        return f"{subject} {'rose' if up else 'fell'} unusually fast, to {reading}"
    side = "above" if up else "below"
    if config.season or config.transform == "angle":
        return f"{subject} is at {reading}, {side} what is usual"
    part = {FLOOR: "the floor of ", CEILING: "the ceiling of "}.get(found.statistic, "")
    edge, value = figures(_shown(config, found.edge), _shown(config, found.value))
    return f"{part}{subject} is at {value}, and usually not {side} {edge}"


def short(text: str, times: int = 1) -> str:
    """Texts that differ stay different."""
    if len(text) <= times * LONGEST:
        return text
    digest = blake2b(text.encode(errors="replace"), digest_size=4).hexdigest()
    return f"{text[: times * LONGEST - 9]}…{digest}"


def short_labels(labels: dict[str, str]) -> dict[str, str]:
    if max(map(len, labels.values()), default=0) <= LONGEST:
        return labels
    return {name: short(text) for name, text in labels.items()}


def _shown(config: MonitorConfig, value: float) -> float:
    if config.transform == "log":
        return math.exp(min(value, 700))
    return value % TURN if config.transform == "angle" else value
