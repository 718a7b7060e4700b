"""Which group a reading belongs to, and what the group's own series is called."""

import hashlib
import zlib
from dataclasses import replace
from itertools import repeat

import msgspec
import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.errors import UserError, suggestion
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.identity import Identity, field_suffix, packed_labels
from cpmstream.monitors.observations import Observations

OWN, HOME, ROLES = 1, 2, 4
"""`Observations.members` is a hash times `ROLES`, plus whether this partition has the row's
series, and whether it has the series of the row's group."""

_MOST_REMEMBERED = 2**18


class Groups:
    def __init__(self, config: MonitorConfig) -> None:
        self._identity, self._names = Identity(config), config.peer_labels
        for name in self._names:
            if name not in self._identity.label_names:
                raise UserError(
                    f"peers has {name[:80]!r}, which is neither one of its labels nor a part of "
                    f"its key. {suggestion(name[:80], self._identity.label_names)}"
                )
        self._by_key = not set(self._names) <= config.labels.keys()
        self._by_field = config.has_fields
        self._numbers: dict[object, int] = {}

    def marked(self, batch: Observations) -> Observations:
        """With its `groups` and `members`, for a partition that has every series."""
        keys, labels = batch.keys, batch.labels or [b""] * len(batch)
        hashes = np.fromiter(map(zlib.crc32, keys), np.uint32, len(keys)) * np.uint32(0x9E3779B1)
        hashes = (hashes ^ hashes >> 15) * np.uint32(0x85EBCA6B)
        members = hashes * np.float64(ROLES) + (OWN | HOME)
        return replace(batch, groups=self._groups(keys, labels), members=members)

    def own_series(self, series: bytes, packed: bytes) -> tuple[bytes, bytes]:
        """That of a member's group, such as `all peers (pool=web)`, and its packed labels."""
        known, field = self._identity.labels(series, packed), self._identity.split(series)[1]
        labels = {name: known.get(name, "") for name in self._names}
        named = ", ".join(f"{name}={text}" for name, text in labels.items())
        key = f"all peers ({named})".removesuffix(" ()").encode()
        key += b"" if field is None else field_suffix(field.encode())
        columns = {name: [text.encode()] for name, text in labels.items()}
        return key, packed_labels(columns)[0] if columns else b""

    def _groups(self, keys: list[bytes], labels: list[bytes]) -> Array:
        """A hash of 52 bits, which a double holds exactly."""
        parts: list[list[bytes]] = [labels] if self._names else []
        if self._by_key or self._by_field:
            parts.append(keys if self._by_key else [key.rpartition(b"\0")[2] for key in keys])
        tokens = list(zip(*parts, strict=True)) if parts[1:] else parts[0] if parts else None
        if tokens is None:
            return np.ones(len(keys))
        if len(self._numbers) > _MOST_REMEMBERED:
            self._numbers.clear()
        numbers = np.fromiter(map(self._numbers.get, tokens, repeat(0)), np.float64, len(keys))
        for at in np.flatnonzero(numbers == 0).tolist():
            if tokens[at] not in self._numbers:
                name = b"\1".join(self.own_series(keys[at], labels[at]))
                digest = hashlib.blake2b(name, digest_size=8).digest()
                self._numbers[tokens[at]] = (int.from_bytes(digest) >> 12) + 1
            numbers[at] = self._numbers[tokens[at]]
        return numbers


def of_groups(tested: MonitorConfig) -> MonitorConfig:
    """The settings for the groups' own series. What they are given has been read already."""
    return msgspec.structs.replace(
        tested,
        transform="log" if tested.transform == "log" else "none",
        labels={name: name for name in tested.peer_labels},
        peers=False,
        given=[],
        limit=[],
        where={},
        **dict.fromkeys(("key", "repartition", "time", "lateness", "silence")),
    )
