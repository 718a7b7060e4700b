"""What a receiver's group commits beside an offset, so that it holds under an edited config."""

from collections.abc import Iterable
from itertools import accumulate, pairwise

import msgspec

_MOST_BYTES = 4000  # A broker takes 4,096 by default.


class OffsetMetadata(msgspec.Struct, frozen=True, omit_defaults=True):
    """Times are seconds of the wall clock. An earlier release's has only the defaults."""

    at: float = 0.0
    """When the receiver last followed this topic."""
    since: float = 0.0
    """When it last followed the other one. Earlier records are not sent."""
    settled: bool = False
    """Whether all that the other left open then has been resolved."""
    steps: list[int] | None = None
    """From each of `open` to the next."""

    @property
    def open(self) -> frozenset[int] | None:
        """The offsets of the triggers that have had no resolve, or None if they are not known."""
        return None if self.steps is None else frozenset(accumulate(self.steps))

    def with_open(self, offsets: Iterable[int]) -> "OffsetMetadata":
        steps = [later - earlier for earlier, later in pairwise([0, *sorted(offsets)])]
        full = msgspec.structs.replace(self, steps=steps)
        return (
            full if len(full.text()) <= _MOST_BYTES else msgspec.structs.replace(self, steps=None)
        )

    def text(self) -> str:
        return msgspec.json.encode(self).decode()

    @classmethod
    def read(cls, text: str) -> "OffsetMetadata":
        try:
            return msgspec.json.decode(text, type=cls)
        except msgspec.DecodeError:  # as after a tool has moved the offset
            return cls()
