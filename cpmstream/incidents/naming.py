"""Which series and which group a finding is of, as numbers that are the same in every process."""

from hashlib import blake2b
from itertools import islice

from cpmstream.monitors.finding import RESUMED, SILENT, Finding

BITS = 64
_LIMIT_SHIFT = BITS - 3


def number(data: bytes) -> int:
    return int.from_bytes(blake2b(data, digest_size=BITS // 8).digest())


def series_of(finding: Finding) -> int:
    """The last bit tells a series' silence from its values, and the first three its limits."""
    own = number(finding.monitor.encode() + b"\0" + finding.series) & ~1
    return own ^ finding.limit << _LIMIT_SHIFT | (finding.kind in (SILENT, RESUMED))


def whole_series(series: int) -> int:
    """The same for its values, its silence and its limits."""
    return series % (1 << _LIMIT_SHIFT) >> 1


def group_labels(finding: Finding, by: tuple[str, ...]) -> dict[str, str]:
    """A series that has none of the labels `by` is grouped by its key."""
    return chosen_labels(finding, by) or dict(islice(finding.labels.items(), finding.keyed))


def group_of(finding: Finding, by: tuple[str, ...]) -> int:
    """By the values alone, so that the key `web-1` of one topic is the host `web-1` of another."""
    return number("\0".join(group_labels(finding, by).values()).encode(errors="replace"))


def chosen_labels(finding: Finding, by: tuple[str, ...]) -> dict[str, str]:
    return {name: finding.labels[name] for name in by if finding.labels.get(name)}
