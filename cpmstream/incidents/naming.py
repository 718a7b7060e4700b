"""Which series and which group a sign is of, as numbers that are the same in every process."""

from hashlib import blake2b
from itertools import islice

from cpmstream.monitors.sign import RESUMED, SILENT, Sign

BITS = 64
_LIMIT_SHIFT = BITS - 3


def number(data: bytes) -> int:
    return int.from_bytes(blake2b(data, digest_size=BITS // 8).digest())


def series_of(sign: Sign) -> int:
    """The last bit tells a series' silence from its values, and the first three its limits."""
    own = number(sign.monitor.encode() + b"\0" + sign.series) & ~1
    return own ^ sign.limit << _LIMIT_SHIFT | (sign.kind in (SILENT, RESUMED))


def whole_series(series: int) -> int:
    """The same for its values, its silence and its limits."""
    return series % (1 << _LIMIT_SHIFT) >> 1


def group_labels(sign: Sign, by: tuple[str, ...]) -> dict[str, str]:
    """A series that has none of the labels `by` is grouped by its key."""
    return chosen_labels(sign, by) or dict(islice(sign.labels.items(), sign.keyed))


def group_of(sign: Sign, by: tuple[str, ...]) -> int:
    """By the values alone, so that the key `web-1` of one topic is the host `web-1` of another."""
    return number("\0".join(group_labels(sign, by).values()).encode(errors="replace"))


def chosen_labels(sign: Sign, by: tuple[str, ...]) -> dict[str, str]:
    return {name: sign.labels[name] for name in by if sign.labels.get(name)}
