"""Detections and notices as events, in the user's units and in words."""

import math
from typing import Any, Literal

import msgspec

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.event import Event, Segment, event_id, key_text, time_text
from cpmstream.monitors.identity import Identity, key_words
from cpmstream.monitors.observations import MICROSECONDS
from cpmstream.monitors.points import DRIFT, FLAT, MOVING, SPREAD, STUCK, TREND
from cpmstream.monitors.series import presence
from cpmstream.monitors.series.deferred import Notice

_QUANTITIES = {"diff": "the step in ", "log-return": "the log return of ", "rate": "the rate of "}
_SHAPES: dict[int, Literal["step", "drift", "stuck"]] = {DRIFT: "drift", STUCK: "stuck"}
_SPANS = (("days", 86_400), ("hours", 3600), ("minutes", 60))


def change_event(
    config: MonitorConfig, method: str, key: bytes, detection: Record, time: int, row: int
) -> Event:
    change, detected = int(detection["change_index"]), int(detection["detection_index"])
    before = _segment(config, detection, "before", int(detection["before_count"]))
    after = _segment(config, detection, "after", detected - change + 1)
    aspect: Literal["level", "spread"] = "spread" if detection["aspect"] == SPREAD else "level"
    return Event(
        id=event_id(config.name, key, "change", change, detected, time),
        type="change",
        monitor=config.name,
        **names_of(config, key),
        method=method,
        change_index=change,
        detection_index=detected,
        changed_at=time_text(int(detection["changed_at"])),
        detected_at=time_text(time),
        aspect=aspect if config.kind == "metric" or aspect == "spread" else "rate",
        direction="up" if detection["direction"] > 0 else "down",
        shape=_SHAPES.get(int(detection["shape"]), "step"),
        before=before,
        after=after,
        statistic=_finite(detection["statistic"]),
        threshold=_finite(detection["threshold"]),
        summary=_summary(config, key, detection, before, after),
        row=row,
        series=key,
    )


def of_vector(event: Event, field: str, moved: list[str], shows_alone: bool) -> Event:
    """A change of `field`, the one of `moved` that moved most, as a change of their vector."""
    assert event.before is not None
    assert event.after is not None
    old, new = figures(event.before.level, event.after.level)
    change = f"{'rose' if event.direction == 'up' else 'fell'} from {old} to {new}"
    others = [name for name in moved if name != field]
    named = ", ".join(others[:3]) + (f" and {len(others) - 3} more" if others[3:] else "")
    subject = f"{field} of {key_words(event.key)}"
    if shows_alone:
        summary = f"{subject} {change}" + (f", and {named} moved too" if others else "")
    else:
        summary = f"{subject} moved apart from {named or 'its other fields'}"
    return msgspec.structs.replace(event, field=field, fields=moved, summary=summary)


def presence_event(config: MonitorConfig, notice: Notice, row: int) -> Event:
    """A silence dates from the last record, and is due when `silence` has passed since then."""
    subject, last = subject_of(config, notice.key), notice.last_heard
    kind: Literal["silence", "resumed"]
    if notice.kind != presence.RESUMED:
        allowed = round((config.duration("silence") or 0) * MICROSECONDS)
        kind, changed, detected = "silence", last, notice.unmuted or last + allowed
        summary = f"{subject} has sent nothing for {duration((detected - last) / MICROSECONDS)}"
    else:
        kind, changed, detected = "resumed", notice.time, notice.time
        summary = f"{subject} resumed after {duration(max(notice.time - last, 0) / MICROSECONDS)}"
    return Event(
        id=event_id(config.name, notice.key, kind, changed),
        type=kind,
        monitor=config.name,
        **names_of(config, notice.key),
        changed_at=time_text(changed),
        detected_at=time_text(detected),
        summary=summary,
        row=row,
        series=notice.key,
    )


def duration(seconds: float) -> str:
    unit, size = next((span for span in _SPANS if seconds >= 2 * span[1]), ("seconds", 1))
    amount = f"{round(seconds / size, 1 if seconds >= 1 else 3):g}"
    return f"{amount} {unit.removesuffix('s') if amount == '1' else unit}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 or noun.endswith('s') else 's'}"


def names_of(config: MonitorConfig, series: bytes) -> dict[str, Any]:
    identity = Identity(config)
    key, field = identity.split(series)
    return {"key": key_text(key), "field": field, "labels": identity.labels(series)}


def subject_of(config: MonitorConfig, series: bytes) -> str:
    if config.has_fields:
        return Identity(config).text(series)
    return f"{config.name} of {key_words(key_text(series))}"


def quantity_of(config: MonitorConfig, series: bytes) -> str:
    return _QUANTITIES.get(config.transform, "") + subject_of(config, series)


def _segment(config: MonitorConfig, detection: Record, side: str, count: int) -> Segment:
    level, spread = float(detection[f"{side}_level"]), float(detection[f"{side}_spread"])
    if config.transform == "log":
        level = math.exp(min(level, 700))
        spread *= level
    return Segment(count, _finite(level), _finite(spread))


def _summary(
    config: MonitorConfig, key: bytes, detection: Record, before: Segment, after: Segment
) -> str:
    shape = detection["shape"]
    subject = quantity_of(config, key)
    moved, way = ("rose", "up") if detection["direction"] > 0 else ("fell", "down")
    if shape == DRIFT:
        moved = f"drifted {way}"
    unit = " a second" if config.kind == "arrivals" or config.transform == "rate" else ""
    if shape == STUCK and detection["aspect"] == SPREAD:
        return f"{subject} is stuck at {after.level:,.6g}{unit}"
    if shape in (STUCK, MOVING, FLAT):
        return f"{subject} {_stillness(shape, moved, before, after, unit)}"
    if detection["aspect"] == SPREAD:
        old, new = figures(before.spread, after.spread)
        return f"the spread of {subject} {moved} from {old} to {new}"
    if config.kind == "events":
        old, new = figures(100 * before.level, 100 * after.level)
        return f"{subject} {moved} from {old}% to {new}%"
    old, new = figures(before.level, after.level)
    if detection["aspect"] == TREND and old == new:
        return f"{subject} has levelled off at {new}"
    if detection["aspect"] == TREND:
        return (
            f"{subject} turned {way}: it has drifted to {new}, where its old trend leads to {old}"
        )
    if config.transform == "angle":
        return f"{subject} {'drifted' if shape == DRIFT else 'turned'} from {old} to {new} degrees"
    return f"{subject} {moved} from {old} to {new}{unit}"


def _stillness(shape: int, moved: str, before: Segment, after: Segment, unit: str) -> str:
    old, new = figures(before.level, after.level)
    if shape == FLAT:
        return f"has gone flat at {new}{unit}"
    if shape == MOVING:
        return f"is moving again, from {old}{unit}"
    return f"{moved} from {old} to {new}{unit} and is stuck there"


def figures(old: float, new: float) -> tuple[str, str]:
    """Three digits, or as many more as it takes to show the difference."""
    largest, difference = max(abs(old), abs(new)), abs(new - old)
    digits = 3
    if difference > 0:
        needed = math.floor(math.log10(largest)) - math.floor(math.log10(difference)) + 2
        digits = min(max(digits, needed), 15)
    old_text, new_text = (f"{float(f'{figure:.{digits}g}'):,.15g}" for figure in (old, new))
    return old_text, new_text


def _finite(figure: float) -> float:
    """JSON has no infinity."""
    return max(-1e300, min(float(figure), 1e300))
