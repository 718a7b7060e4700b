"""A config's monitors over a whole frame."""

import html
import os
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple, cast

from cpmstream.config import Config
from cpmstream.embedded import tables
from cpmstream.embedded.frames.reader import FrameSource
from cpmstream.embedded.progress import progress
from cpmstream.embedded.setup import Settings, set_up
from cpmstream.errors import UserError
from cpmstream.monitors.wording import counted
from cpmstream.published import ChangeEvent, Incident
from cpmstream.replay.engine import Replay
from cpmstream.replay.script import Script
from cpmstream.replay.session import why_nothing


class _Run(NamedTuple):
    engine: Replay
    events: list[ChangeEvent]
    rejected: int
    first_rejection: str | None


class ScanResult:
    """What `scan` found. As the last value of a notebook's cell, it shows the report."""

    def __init__(self, config: Config, source: FrameSource, run: _Run) -> None:
        self.events: list[ChangeEvent] = run.events
        self.incidents = [cast(Incident, each.to_dict()) for each in run.engine.incidents]
        """Every record of every incident. Empty without `[incidents]`."""
        self._config, self._source, self._summaries = config, source, run.engine.summaries()

    def events_frame(self) -> Any:
        """A row for each event, in a frame of the kind that was scanned."""
        return tables.table(self.events, tables.EVENTS, self._source.frame.implementation)

    def incidents_frame(self) -> Any:
        """A row for each record of an incident."""
        return tables.table(self.incidents, tables.INCIDENTS, self._source.frame.implementation)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """The page of `replay --report`. It scans again, to keep what the charts need."""
        _run(self._config, self._source, reporting=True).engine.write_report(Path(path))

    def __repr__(self) -> str:
        return "\n".join(self._summaries)

    def _repr_html_(self) -> str:
        with tempfile.TemporaryDirectory() as folder:
            self.write_report(path := Path(folder, "report.html"))
            page = html.escape(path.read_text(encoding="utf-8"))
        # In a frame of its own origin, its styles and scripts cannot reach the notebook.
        return (
            '<iframe title="cpmstream report" sandbox="allow-scripts" '
            f'style="width: 100%; height: 720px; border: 0" srcdoc="{page}"></iframe>'
        )


def scan(frame: Any, config: Settings) -> ScanResult:
    """Run a config's monitors over the rows of a pandas, Polars or Arrow frame, in order of time.

    `config` is the path of a TOML file, or a dict of the same shape, in which a monitor's `value`
    may be a function of the row.
    """
    settings, hooks = set_up(config)
    source = FrameSource(frame, settings.monitors, hooks)
    run = _run(settings, source, reporting=False)
    if not run.engine.observations:
        raise UserError(why_nothing(run.first_rejection, run.engine.skipped, settings.monitors))
    if run.rejected:
        warnings.warn(
            f"Could not use {counted(run.rejected, 'row')}. The first is {run.first_rejection}.",
            stacklevel=2,
        )
    for note in source.notes:
        warnings.warn(note, stacklevel=2)
    return ScanResult(settings, source, run)


def _run(config: Config, source: FrameSource, reporting: bool) -> _Run:
    engine = Replay(config.monitors, reporting, config.incidents, Script(config))
    events: list[dict[str, Any]] = []
    rejected, first = 0, None
    with progress("Drawing" if reporting else "Scanning") as show:
        for chunk, found in engine.run(source.chunks()):
            events += [event.to_dict(chunk.source(event.row)) for event in found]
            rejected += len(chunk.rejections)
            for each in chunk.rejections[: first is None]:
                first = f"row {chunk.source(each.row)['row']}: {each.message}"
            show(chunk.done)
    events += [event.to_dict() for event in engine.finish()]
    return _Run(engine, cast(list[ChangeEvent], events), rejected, first)
