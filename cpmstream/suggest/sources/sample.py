"""The records that a config is guessed from."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cpmstream.config import Config
from cpmstream.files.chunk import Chunk, Note, Spelling

MOST_BYTES = 32 * 2**20

_SETS = frozenset({"tags", "labels", "dimensions", "dims", "metric"})
_OF_OTLP = frozenset({"attributes", "resource"})


@dataclass(slots=True)
class Sample:
    """The lists have an item for each document. A record may hold several."""

    name: str
    chunks: Callable[[Config], Generator[Chunk, None, None]]
    """What the monitors of a config read in it."""
    topic: str = ""
    format: str = "json"
    told: str = ""
    """What was read, in words."""
    documents: list[Any] = field(default_factory=list)
    keys: list[bytes | None] = field(default_factory=list)
    """The record's own, or the name of its file."""
    times_ms: list[int] = field(default_factory=list)
    partitions: list[int] = field(default_factory=list)
    headers: list[Sequence[tuple[str, bytes | None]]] = field(default_factory=list)
    typed: bool = True
    """False for a table, whose cells are all text."""
    separator: str = ","
    spelling: Spelling = field(default_factory=Spelling)
    note: Note = lambda _: None
    defaults: Mapping[str, str] = field(default_factory=dict)
    """The paths that the format has for `key`, `time` or `value`."""

    def holds_tags(self, parts: tuple[str, ...]) -> bool:
        """Whether an object or an array at that path is called a set of tags."""
        return bool(parts) and parts[-1].lower() in (_OF_OTLP if self.format == "otlp" else _SETS)
