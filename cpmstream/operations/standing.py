"""Where one series stands, read from its stored state."""

import math
from dataclasses import dataclass
from statistics import quantiles

import numpy as np

from cpmstream.errors import UserError
from cpmstream.monitors import Monitor, UnreadableState
from cpmstream.monitors.clock.own_time import ENTRY
from cpmstream.monitors.event import key_text
from cpmstream.monitors.follow import usual as model
from cpmstream.monitors.follow.trace.trace import in_units
from cpmstream.monitors.identity import Identity
from cpmstream.monitors.peer_set import LEVEL_PREFIX
from cpmstream.monitors.series.envelope import Envelope
from cpmstream.monitors.series.slots import Parts, Slots
from cpmstream.monitors.sets.stored import Stored
from cpmstream.monitors.wording import counted, figures, subject_of
from cpmstream.oncall.times import shown
from cpmstream.report.published import series_name


@dataclass(frozen=True, slots=True)
class Standing:
    monitor: str
    key: str
    field: str | None
    subject: str
    labels: dict[str, str]
    observations: int
    times: list[str | None]
    values: list[float]
    """Its window, oldest first, as it is tested."""
    expected: list[float]
    """For the newest of them, by its peers or its drivers."""
    usual: str
    state: str
    is_normal: bool
    is_warm: bool

    @property
    def series(self) -> tuple[str, str, str | None]:
        return series_name(self.monitor, self.key, self.field)


def standing_of(monitor: Monitor, series: bytes, stored: bytes) -> Standing | None:
    """None if an edit of the monitor has made that state void."""
    if monitor.of_groups and series.startswith(LEVEL_PREFIX):
        monitor, series = monitor.of_groups, series.removeprefix(LEVEL_PREFIX)
    try:
        envelope = Envelope.read(series, stored)
        [state] = Stored(monitor, None).states([series], [stored], {})
    except UnreadableState as error:
        raise UserError(f"Under monitor {monitor.name!r}, {error}.") from None
    if not state:
        return None
    alone, identity = Slots(monitor.layout), Identity(monitor.config)
    alone.write(monitor.layout, [alone.add(series)], np.frombuffer(state, np.uint8)[None])
    view, (key, field) = monitor.view(alone.parts, 0), identity.split(series)
    values = [value for _, value in view.earlier] + view.values
    troubles = _silence(envelope.presence) + _excursion(alone.parts)
    troubles += monitor.limits.standing(alone.parts, 0) if monitor.limits else []
    warming = view.warming_up_on if monitor.config.detects else None
    calm = f"warming up, for {warming}" if warming else "normal"
    return Standing(
        *(monitor.name, key_text(key), field, subject_of(monitor.config, series)),
        labels=identity.labels(series, envelope.labels),
        observations=view.observations,
        times=[time for time, _ in view.earlier] + view.times,
        values=values,
        expected=view.expected,
        usual=_expected(monitor, view.expected) or _usual(monitor, alone.parts, values),
        state="; ".join(filter(None, [*(troubles or [calm]), view.note])),
        is_normal=not troubles,
        is_warm=not warming,
    )


def _silence(entry: bytes | None) -> list[str]:
    if not entry or len(entry) != ENTRY.itemsize:
        return []
    [presence] = np.frombuffer(entry, ENTRY)
    muted = ", which a mute has kept from being told" * bool(presence["deferred"])
    return [f"silent since {shown(int(presence['told']))}{muted}"] if presence["silent"] else []


def _excursion(parts: Parts) -> list[str]:
    if "model" not in parts or (since := model.away_since(parts["model"][0])) is None:
        return []
    return ["away from what is usual" + f" since {shown(since)}" * (since > 0)]


def _expected(monitor: Monitor, expected: list[float]) -> str | None:
    """What the model has learned of such a series is only how far it strays from that."""
    config = monitor.config
    if not (config.peers or config.given):
        return None
    guides = " and ".join([*["its peers"] * bool(config.peers), *config.given])
    known = [each for each in expected if math.isfinite(each)]
    return f"to follow {guides}" + (
        f", by which it was last expected at {known[-1]:,.4g}" if known else ""
    )


def _usual(monitor: Monitor, parts: Parts, values: list[float]) -> str:
    config = monitor.tested_config
    learned = model.usual(parts["model"][0]) if "model" in parts else None
    if learned is None and len(values) < 2:
        return "not yet known"
    if learned is None:
        low, *_, high = quantiles(values, n=20, method="inclusive")
        return f"nine in ten of its last {counted(len(values), 'point')} are from " + " to ".join(
            figures(low, high)
        )
    low, mean, high = monitor.shown(in_units(config.kind, np.array(learned))).tolist()
    if config.kind != "metric":
        return f"{100 * mean:.3g}% of events" if config.kind == "events" else f"{mean:.3g} a second"
    level = figures(mean, mean + high - low)[0]
    text = f"about {level}, and from {' to '.join(figures(low, high))}"
    return text + ", with its season taken out" * bool(config.season)
