"""One run of `cpmstream replay`, from its sources to its closing words."""

import os
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from msgspec.structs import asdict

from cpmstream.config import Config, IncidentsConfig, MonitorConfig, build
from cpmstream.errors import UserError, suggestion
from cpmstream.files.chunk import Chunk, Note
from cpmstream.monitors.wording import counted
from cpmstream.replay.engine import Replay
from cpmstream.replay.output import MOST_SHOWN, open_output
from cpmstream.replay.script import Script

Source = Callable[[Note], Generator[Chunk, None, None]]


def chosen_monitors(
    config: Config | None, names: Sequence[str], flags: dict[str, Any]
) -> list[MonitorConfig]:
    """The config's monitors, or those of `names`, with `flags` in place of their own settings."""
    flags = {setting: value for setting, value in flags.items() if value not in (None, [])}
    if config is None:
        # The name is part of an event's id, so it does not come from the file.
        default = "arrivals" if flags.get("kind") == "arrivals" else "value"
        return [build(MonitorConfig, {"name": name, **flags}) for name in names[:1] or [default]]
    monitors = {monitor.name: monitor for monitor in config.monitors}
    if not monitors:
        raise UserError("The config has no monitor. Add a [[monitor]] table.")
    for name in names:
        if name not in monitors:
            raise UserError(f"The config has no monitor {name!r}. {suggestion(name, monitors)}")
    if "arl0" in flags:
        flags |= {"false_alarms_per_day": None, "fleet_size": None}
    chosen = [monitor for name, monitor in monitors.items() if name in names or not names]
    return [_edited(monitor, flags) for monitor in chosen]


def replay(
    monitors: Sequence[MonitorConfig],
    source: Source,
    report: Path | None,
    incidents: IncidentsConfig | None = None,
    printing_events: bool = True,
    script: Script | None = None,
) -> None:
    """Without `printing_events` it prints the records of incidents."""
    engine = Replay(monitors, report is not None, incidents, script)
    with open_output(printing_events) as output, closing(source(output.note)) as chunks:
        for chunk, events in engine.run(chunks):
            output.rejections(chunk)
            output.events(events, chunk)
        if not engine.observations:
            raise UserError(why_nothing(output.first_rejection, engine.skipped, monitors))
        output.events(engine.finish())
        output.incidents(engine.incidents)
        rejections = engine.script.rejections
        for rejection in rejections[:MOST_SHOWN]:
            output.note(rejection)
        if rejections:
            output.note(f"Rejected {counted(len(rejections), 'action')}.")
        for summary in engine.summaries():
            output.note(summary)
        if total := output.rejected.total():
            reasons = ", ".join(f"{n:,} {code}" for code, n in output.rejected.most_common())
            shown = f" The first {MOST_SHOWN} are above." if total > MOST_SHOWN else ""
            output.note(f"Could not use {counted(total, 'row')}: {reasons}.{shown}")
        if report:
            engine.write_report(report)
            output.note(f"Wrote {report}.")


def check_report_path(report: Path, inputs: Sequence[str | Path]) -> None:
    """Fail before the work rather than after it, and never write over an input."""
    if report.is_dir() or not os.access(report.parent, os.W_OK):
        raise UserError(f"Cannot write the report to {report}. Name a file in a writable folder.")
    if report.exists() and any(os.path.exists(each) and report.samefile(each) for each in inputs):
        raise UserError(f"--report {report} would write over an input. Choose another name.")


def _edited(monitor: MonitorConfig, flags: dict[str, Any]) -> MonitorConfig:
    try:
        return build(MonitorConfig, asdict(monitor) | flags)
    except UserError as error:
        raise UserError(f"Monitor {monitor.name!r}: {error} --monitor can leave it out.") from None


def why_nothing(rejection: str | None, skipped: int, monitors: Sequence[MonitorConfig]) -> str:
    if rejection:
        return f"No row could be used. The first problem is at {rejection}."
    if skipped:
        return "Every value is empty, not finite or out of range. Check value, valid and transform."
    if any(monitor.where for monitor in monitors):
        return "No row matches `where`. Check its paths and values."
    return "There are no rows to replay."
