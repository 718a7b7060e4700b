"""Why a monitor finds nothing in some records, and what was probably meant."""

from collections.abc import Mapping, Sequence
from typing import Any

from cpmstream.config.monitor import FIELD, MonitorConfig, starred
from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import suggestion
from cpmstream.files.records.sample import sample_of
from cpmstream.formats.codecs.frames import with_header_frames
from cpmstream.formats.filters import flat_where, where_test
from cpmstream.formats.hints import likely_format, path_hint
from cpmstream.formats.paths import HEADER, opened
from cpmstream.formats.records import Records
from cpmstream.formats.sampling import opened as opened_records


async def mistakes(
    monitor: MonitorConfig, records: Records, registry: RegistryConfig | None
) -> list[str]:
    documents = (await opened_records(records, monitor, registry)).documents
    likely = likely_format(with_header_frames(records).values[-100:])
    # JSON reads OTLP and SenML too, but then has none of their paths.
    within = monitor.format == "json" and likely in ("otlp", "senml")
    if likely and likely != monitor.format and (within or not documents):
        return [f'The records look like {likely}: set format = "{likely}".']
    return wrong_paths(monitor, sample_of(documents)) if documents else []


def wrong_paths(monitor: MonitorConfig, sample: Mapping[str, Sequence[Any]]) -> list[str]:
    """A sentence or two for each path, and each text of `where`, that the sample lacks."""
    where = flat_where(monitor)
    values = monitor.value_paths if monitor.reads_value else ()
    paths = [*values, monitor.per, monitor.time, *monitor.key_paths, *where, *monitor.given]
    paths += monitor.peer_paths.values()
    hints = [
        f"No record has {path!r}. {path_hint(path, sample)}"
        for path in dict.fromkeys(paths)
        if path and not _may_have(sample, path)
    ]
    for path, allowed in where.items():
        cells = sample.get(path, ())
        if isinstance(allowed, str) and cells and not where_test(allowed)(cells).any():
            seen = [str(cell)[:60] for cell in dict.fromkeys(cells)][:50]
            hints.append(f"No record has {path} = {allowed!r}. {suggestion(allowed, seen)}")
    return hints[:3]


def _may_have(sample: Mapping[str, Sequence[Any]], path: str) -> bool:
    if path == FIELD or path.startswith(HEADER) or path in sample:
        return True
    parts = path.split(".")
    head = parts[: parts.index("*")] if starred(path) else parts
    plain = ".".join(part for part in head if not part.isdecimal())  # The sample has no indexes.
    return not plain or any(
        f"{name}.".startswith(f"{plain}.")
        or (path.startswith(f"{name}.") and opened(cells[0]) is not cells[0])
        for name, cells in sample.items()
    )
