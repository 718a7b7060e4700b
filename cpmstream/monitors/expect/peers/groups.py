"""Which group a reading belongs to, and what the group's own series is called."""

import hashlib

import msgspec

from cpmstream.config.monitor import MonitorConfig
from cpmstream.errors import UserError, suggestion
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.expect.peers.label_memo import LabelMemo
from cpmstream.monitors.identity import Identity, field_suffix, packed_labels
from cpmstream.monitors.observations import Observations


class Groups:
    def __init__(self, config: MonitorConfig) -> None:
        self._identity, self._names = Identity(config), config.peer_labels
        for name in self._names:
            if name not in self._identity.label_names:
                raise UserError(
                    f"peers has {name[:80]!r}, which is neither one of its labels nor a part of "
                    f"its key. {suggestion(name[:80], self._identity.label_names)}"
                )
        self._numbers = LabelMemo(config, self._names, self._number, config.has_fields)

    def numbers(self, batch: Observations) -> Array:
        """Of each observation's group."""
        return self._numbers.of(batch)

    def own_series(self, series: bytes, packed: bytes) -> tuple[bytes, bytes]:
        """That of a member's group, such as `all peers (pool=web)`, and its packed labels."""
        known, field = self._identity.labels(series, packed), self._identity.split(series)[1]
        labels = {name: known.get(name, "") for name in self._names}
        named = ", ".join(f"{name}={text}" for name, text in labels.items())
        key = f"all peers ({named})".removesuffix(" ()").encode()
        key += b"" if field is None else field_suffix(field.encode())
        columns = {name: [text.encode()] for name, text in labels.items()}
        return key, packed_labels(columns)[0] if columns else b""

    def _number(self, series: bytes, packed: bytes) -> int:
        """A hash of 52 bits, which a double holds exactly."""
        name = b"\1".join(self.own_series(series, packed))
        return (int.from_bytes(hashlib.blake2b(name, digest_size=8).digest()) >> 12) + 1


def of_groups(tested: MonitorConfig) -> MonitorConfig:
    """The settings for the groups' own series. What they are given has been read already."""
    return msgspec.structs.replace(
        tested,
        transform="log" if tested.transform == "log" else "none",
        labels={name: name for name in tested.peer_labels},
        peers=False,
        limit=[],
        where={},
        **dict.fromkeys(("key", "repartition", "time", "lateness", "silence")),
    )
