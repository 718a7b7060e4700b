"""The `[[monitor]]` tables."""

import math
import operator
import re
from collections.abc import Callable
from typing import Any, Literal
from zoneinfo import ZoneInfo, available_timezones

import msgspec

from cpmstream.config import plugins
from cpmstream.config.section import Duration, Scalar, Section
from cpmstream.config.units import seconds
from cpmstream.errors import UserError, suggestion

MAX_FIELDS = 1000
"""In one reading, and in a list of paths."""
MAX_LABELS = 20
MAX_GIVEN = 16
MAX_LIMITS = 4
FIELD = "@field"
"""The path of a field's own name."""

_DEFAULT_METHODS = {"metric": "lepage", "events": "fet", "arrivals": "exponential-adjusted"}
_NAME = re.compile(r"\w[\w .:/-]{0,99}")
_AGGREGATES = ("count", "sum", "mean", "min", "max", "last")
_PERCENTILE = re.compile(r"p(\d\d?(\.\d{1,3})?)")
_BOUNDS = {
    "above": operator.gt,
    "at_least": operator.ge,
    "below": operator.lt,
    "at_most": operator.le,
}
_Span = Literal["season", "silence", "expire_after", "every", "lateness"]


def starred(path: str) -> str:
    """A path up to its last `*`, or nothing if it has none."""
    return f".{path}."[1 : f".{path}.".rfind(".*.") + 2] if ".*." in f".{path}." else ""


def check_title(name: str, noun: str) -> None:
    if not _NAME.fullmatch(name):
        raise UserError(
            f"name = {name[:120]!r} cannot name a {noun}. "
            "Use up to 100 letters, digits, spaces and . : / - _"
        )


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        nearest = suggestion(str(name)[:80], available_timezones())
        hint = nearest if nearest.startswith("Did") else 'Write one such as "Europe/Berlin".'
        raise UserError(f"timezone = {name!r:.80} is no IANA zone. {hint}") from None


class Condition(Section, frozen=True, kw_only=True):
    """A test of a field, which passes when every bound that is given holds."""

    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    equals: Scalar | list[Scalar] | None = None
    not_equals: Scalar | list[Scalar] | None = None

    def __post_init__(self) -> None:
        if not self.given():
            raise UserError("The condition is empty. Write one such as { at_least = 500 }.")

    def given(self) -> dict[str, Any]:
        parts = {name: getattr(self, name) for name in Condition.__struct_fields__}
        return {name: part for name, part in parts.items() if part is not None}

    def bounds(self) -> list[tuple[Callable[[Any, Any], Any], float]]:
        """Each with the comparison that a value must pass."""
        return [(_BOUNDS[name], bound) for name, bound in self.given().items() if name in _BOUNDS]


class Limit(Condition, frozen=True, kw_only=True):
    """What must not hold of a value for long."""

    duration: Duration = msgspec.field(default=0, name="for")
    clear_after: Duration = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, given in self.given().items():
            values = given if isinstance(given, list) else [given]
            if not 0 < len(values) <= 20 or any(isinstance(each, str) for each in values):
                raise UserError(f"{name} of a limit takes a number, or a list of up to 20.")
        lows = [each for each in (self.above, self.at_least) if each is not None]
        highs = [each for each in (self.below, self.at_most) if each is not None]
        if (
            lows
            and highs
            and not all(test((max(lows) + min(highs)) / 2, bound) for test, bound in self.bounds())
        ):
            raise UserError(
                "No value passes all these bounds. For one outside a range, write two limits: "
                "limit = [{ above = 8 }, { below = 2 }]."
            )
        _ = self.seconds

    @property
    def words(self) -> str:
        """Such as "above 8". Events name the limit so."""
        names = {"equals": "at", "not_equals": "not at"}
        return " and ".join(
            f"{names.get(name, name.replace('_', ' '))} "
            + " or ".join(
                f"{each:,.10g}" for each in (given if isinstance(given, list) else [given])
            )
            for name, given in self.given().items()
        )

    @property
    def seconds(self) -> tuple[float, float]:
        """`for` and `clear_after`."""
        hold = seconds(self.duration, "for", zero=True)
        return hold, seconds(self.clear_after, "clear_after", zero=True)


class MonitorConfig(Section, frozen=True, kw_only=True):
    name: str
    topic: str = ""
    kind: Literal["metric", "events", "arrivals"] = "metric"

    format: str = "json"
    descriptor_set: str | None = None
    message: str | None = None
    where: dict[str, Any] = {}  # noqa: RUF012 (msgspec copies it)
    key: str | list[str] | None = None
    repartition: bool | None = None
    labels: dict[str, str] = {}  # noqa: RUF012
    value: str | list[str] | None = None
    missing: Literal["reject", "skip"] = "reject"
    condition: Condition | None = None
    valid: Condition | None = None
    time: str | None = None
    timezone: str | None = None

    every: Duration | None = None
    aggregate: str | None = None
    per: str | None = None
    lateness: Duration | None = None

    method: str | None = None
    options: dict[str, Scalar | list[float | list[float]]] = {}  # noqa: RUF012
    arl0: float | None = None
    false_alarms_per_day: float | None = None
    fleet_size: int | None = None
    window: int = 128
    startup: int = 20
    learn_dependence: bool = True
    transform: Literal["none", "log", "diff", "log-return", "rate", "angle"] = "none"
    season: Duration | None = None
    given: list[str] = []  # noqa: RUF012
    peers: list[str] | bool = False

    direction: Literal["up", "down", "both"] = "both"
    min_change: str | float | None = None
    limit: list[Limit] = []  # noqa: RUF012
    silence: Duration | None = None
    expire_after: Duration | None = None
    trace: bool = True

    def __post_init__(self) -> None:
        check_title(self.name, "monitor")
        if self.duration("lateness") == 0:  # the same as none, in stored state too
            msgspec.structs.force_setattr(self, "lateness", None)
        self._check_kind()
        self._check_format()
        self._check_paths()
        self._check_windows()
        self._check_budget()
        self._check_limits()
        self._check_expectation()
        self.least_change()
        self.zone()
        if (self.duration("season") or 1) < 1:
            raise UserError("season is the length of one cycle, and must be at least a second.")
        silence, expiry = self.duration("silence"), self.duration("expire_after")
        if silence and expiry and expiry <= silence:
            raise UserError("expire_after must be longer than silence, or no silence is reported.")

    @property
    def detects(self) -> bool:
        """False when it watches only limits and silence."""
        return (self.method or "").strip().lower() != "none"

    @property
    def method_name(self) -> str:
        """Where it `detects` nothing, the default, whose `window` it still keeps."""
        default = _DEFAULT_METHODS["metric" if self.every else self.kind]
        return self.method if self.method and self.detects else default

    @property
    def aggregate_name(self) -> str | None:
        """None without `every`."""
        default = "count" if self.kind == "arrivals" else "mean"
        return None if self.every is None else self.aggregate or default

    @property
    def percentile(self) -> float | None:
        """From 0 to 100, if the aggregate is one."""
        match = _PERCENTILE.fullmatch(self.aggregate or "")
        return float(match[1]) if match else None

    @property
    def reads_value(self) -> bool:
        """False when records are only counted."""
        counted = self.aggregate == "count" and not (self.value or self.condition or self.valid)
        return self.kind != "arrivals" and not counted

    @property
    def value_paths(self) -> tuple[str, ...]:
        return (self.value,) if isinstance(self.value, str) else tuple(self.value or ())

    @property
    def has_vector(self) -> bool:
        """Whether the paths of `value` are tested together, as one series."""
        return isinstance(self.value, list) and "multivariate" in self.method_name.lower()

    @property
    def has_fields(self) -> bool:
        """Whether a key has a series for each of several fields."""
        several = isinstance(self.value, list) or any(map(starred, self.value_paths))
        return several and self.reads_value and not self.has_vector

    @property
    def key_paths(self) -> tuple[str, ...]:
        """Where the series key is in the payload. Empty when it is the record's key."""
        return (self.key,) if isinstance(self.key, str) else tuple(self.key or ())

    @property
    def peer_labels(self) -> list[str]:
        return self.peers if isinstance(self.peers, list) else []

    @property
    def peer_paths(self) -> dict[str, str]:
        """By label, of those in `peers` that are no part of the key."""
        return {name: self.labels[name] for name in self.peer_labels if name in self.labels}

    @property
    def repartitioned(self) -> bool:
        return bool(self.key_paths or self.peers) and self.repartition is not False

    @property
    def needs_times(self) -> str:
        """The settings that need every record's time, in words. Empty when none does."""
        if self.kind == "arrivals":
            return 'kind = "arrivals"'
        timed = ("every", "lateness", "season", "silence", "expire_after", "false_alarms_per_day")
        names = [name for name in timed if getattr(self, name) is not None]
        names += ["peers"] * bool(self.peers)
        return ", ".join(names + ["limit"] * any(any(each.seconds) for each in self.limit))

    @property
    def bounds(self) -> dict[str, Any]:
        """The parts of `condition` that are given. Stored state holds hashes of them."""
        return self.condition.given() if self.condition else {}

    def duration(self, setting: _Span) -> float | None:
        """That setting in seconds, or None when it is not set."""
        given = getattr(self, setting)
        return None if given is None else seconds(given, setting, zero=setting == "lateness")

    def zone(self) -> ZoneInfo | None:
        """The zone that `timezone` names."""
        return zone_named(self.timezone)

    def least_change(self) -> tuple[float, float] | None:
        """`min_change` as (absolute size, share of the level before), or None when not set."""
        if self.min_change is None:
            return None
        text = str(self.min_change).strip()
        try:
            size = float(text.removesuffix("%"))
        except ValueError:
            size = math.nan
        if not 0 <= size < math.inf:
            raise UserError(f'min_change = {self.min_change!r} is not a size. Write 2.5 or "5%".')
        return (0.0, size / 100) if text.endswith("%") else (size, 0.0)

    def _check_kind(self) -> None:
        windowed = self.every is not None
        if self.condition and self.kind != "events" and not (windowed and self.kind == "metric"):
            raise UserError('condition makes 0/1 events, so it needs kind = "events".')
        if self.kind != "metric" and not windowed and (self.transform != "none" or self.season):
            raise UserError('transform and season apply only to kind = "metric". Remove them.')
        if self.valid and self.kind == "arrivals":
            raise UserError('valid tests the value, which kind = "arrivals" ignores. Use where.')
        if self.repartition and not self.key_paths:
            raise UserError("repartition = true needs key, the field to partition by.")

    def _check_format(self) -> None:
        name = plugins.chosen("format", "format", self.format, plugins.OWN_FORMATS)
        msgspec.structs.force_setattr(self, "format", name)
        if (self.descriptor_set or self.message) and self.format != "protobuf":
            raise UserError('descriptor_set and message apply only to format = "protobuf".')
        if bool(self.descriptor_set) != bool(self.message):
            raise UserError('descriptor_set and message, such as "acme.Reading", go together.')
        if self.format == "otlp" and self.transform == "rate" and self.valid:
            raise UserError("valid cannot test the rate of OTLP's sums. Remove it.")

    def _check_paths(self) -> None:
        values = self.value_paths
        if isinstance(self.value, list) and not (all(values) and 0 < len(values) <= MAX_FIELDS):
            raise UserError(f"A list in value takes 1 to {MAX_FIELDS:,} paths, none of them empty.")
        if len(set(values)) < len(values):
            raise UserError(f"value names {max(values, key=values.count)!r} twice.")
        if len(self.labels) > MAX_LABELS:
            raise UserError(f"labels takes up to {MAX_LABELS} names.")
        for name, path in self.labels.items():
            if not (_NAME.fullmatch(name) and path):
                raise UserError(f'labels has {name!r:.80} = {path!r:.80}. Write region = "a.path".')
        for path in [*self.key_paths, self.time or "", self.per or "", *self.labels.values()]:
            self.check_stars(path)
        if self.has_vector:
            if any(map(starred, values)):
                raise UserError(f"{self.method} needs a fixed list of paths, with no * in them.")
            unfit = ("every", "season", "min_change", "transform")
            if given := [name for name in unfit if getattr(self, name) not in (None, "none")]:
                raise UserError(f"{self.method} tests values as they come. Remove {given[0]}.")

    def check_stars(self, path: str) -> None:
        """A `*` outside `value` stands for the field that the same one in `value` matched."""
        if path == FIELD and not self.has_fields:
            raise UserError(f"{FIELD} names a field, so value needs a * or a list of paths.")
        stem = starred(path)
        shared = self.has_fields and all(f"{v}.".startswith(f"{stem}.") for v in self.value_paths)
        if stem and not shared:
            raise UserError(
                f"The * in {path!r} must be one that value has too, as in "
                f'value = "{stem}.temperature".'
            )

    def _check_windows(self) -> None:
        if (every := self.duration("every")) is None:
            if self.aggregate is not None or self.per is not None:
                raise UserError('aggregate and per need every, the interval: every = "1m".')
            return
        if every < 0.001:
            raise UserError("every must be at least a millisecond.")
        if self.aggregate_name not in _AGGREGATES and not self.percentile:
            raise UserError(
                f"aggregate = {self.aggregate!r:.80} is not known. "
                f"Choose {', '.join(_AGGREGATES)}, or a percentile such as p95."
            )
        if self.kind == "arrivals" and self.aggregate_name != "count":
            raise UserError('kind = "arrivals" has no values, so its aggregate is "count".')
        if self.transform == "rate" and (self.condition or not self.reads_value):
            raise UserError('transform = "rate" needs a counter as its value, and no condition.')
        if (self.duration("season") or math.inf) < 2 * every:
            raise UserError("season must be at least twice as long as every.")

    def _check_limits(self) -> None:
        if len(self.limit) > MAX_LIMITS:
            raise UserError(f"limit takes up to {MAX_LIMITS} tables.")
        if self.limit and self.kind == "arrivals" and self.every is None:
            raise UserError('A limit on arrivals tests their count, so it needs every = "1m".')
        if self.limit and self.has_vector:
            raise UserError("limit tests one value, not a vector. Give it a monitor of its own.")
        if not (self.detects or self.limit or self.silence):
            raise UserError('method = "none" would report nothing. Add limit or silence.')

    def _check_expectation(self) -> None:
        if self.peers == []:
            raise UserError("peers is empty. Name labels, or write true for all the series.")
        for name, texts, most in (
            ("given", self.given, MAX_GIVEN),
            ("peers", self.peer_labels, MAX_LABELS),
        ):
            if len(texts) > most or not all(texts) or len(set(texts)) < len(texts):
                raise UserError(f"{name} takes up to {most} names, none empty and none twice.")
        if not (setting := "peers" if self.peers else "given" if self.given else ""):
            return
        if self.kind != "metric" and self.every is None:
            raise UserError(f'{setting} needs numbers. With kind = "{self.kind}", set every too.')
        if self.has_vector or self.transform == "angle" or not self.detects:
            what = 'transform = "angle"' if self.transform == "angle" else f"method {self.method}"
            raise UserError(f"{setting} does not go with {what}. Remove one of them.")
        if self.peers and self.repartition is False:
            raise UserError("peers lie in all partitions. Remove repartition = false.")
        for path in self.given:
            self.check_stars(path)
            if path in self.value_paths:
                raise UserError(f"given has {path[:80]!r}, which is the value. Name its drivers.")

    def _check_budget(self) -> None:
        per_day, fleet = self.false_alarms_per_day, self.fleet_size
        if (per_day is None) != (fleet is None):
            raise UserError("false_alarms_per_day and fleet_size go together. Set both.")
        if per_day is not None and fleet is not None:
            if self.arl0 is not None:
                raise UserError("Set either arl0 or false_alarms_per_day, not both.")
            if not (0 < per_day < math.inf and fleet >= 1):
                raise UserError("false_alarms_per_day and fleet_size must be above zero.")
