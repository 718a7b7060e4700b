"""`cpmstream replay`"""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from cpmstream.cli.startup import quick_start
from cpmstream.errors import UserError

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


@quick_start()
def replay(
    files: Annotated[
        list[str] | None,
        Argument(metavar="FILE...", help="CSV or JSON Lines, gzipped or not. - is standard input."),
    ] = None,
    config: Annotated[
        Path | None, Option(help="Take the monitors from this config. Flags override them.")
    ] = None,
    monitor: Annotated[
        list[str] | None,
        Option(help="Only this monitor of the config (repeatable). With no config, its name."),
    ] = None,
    kafka: Annotated[
        bool, Option("--kafka", help="Read the history of the config's topics instead of files.")
    ] = False,
    incidents: Annotated[
        bool, Option("--incidents", help="Print the records of incidents in place of events.")
    ] = False,
    actions: Annotated[
        Path | None,
        Option(help="Actions as JSON Lines. With --kafka, in place of the topic's."),
    ] = None,
    report: Annotated[Path | None, Option(help="Also write an HTML page with charts.")] = None,
    kind: Annotated[str | None, Option(help="metric (the default), events or arrivals.")] = None,
    key: Annotated[
        list[str] | None,
        Option(help="The column that names the series (repeatable). Default: the file's name."),
    ] = None,
    value: Annotated[str | None, Option(help="Default: the only column of numbers.")] = None,
    time: Annotated[str | None, Option(help="Default: the only column of times.")] = None,
    timezone: Annotated[
        str | None, Option(help="For times with no zone, such as Europe/Berlin. Default: UTC.")
    ] = None,
    method: Annotated[str | None, Option(help="Default: by kind.")] = None,
    arl0: Annotated[
        float | None, Option(help="Observations per false event. Default: 100000.")
    ] = None,
    window: Annotated[int | None, Option(help="Splits that are tested. Default: 128.")] = None,
    direction: Annotated[str | None, Option(help="What to report: up, down or both.")] = None,
    transform: Annotated[
        str | None, Option(help="none, log, diff, log-return, rate or angle.")
    ] = None,
    season: Annotated[str | None, Option(help="The length of a cycle, such as 1d.")] = None,
    min_change: Annotated[
        str | None, Option(help="The least change to report, such as 2.5 or 5%.")
    ] = None,
    silence: Annotated[
        str | None, Option(help="Report a series that is quiet for this long, such as 10m.")
    ] = None,
    encoding: Annotated[str | None, Option(help="When the file does not settle it.")] = None,
    separator: Annotated[str | None, Option(help="One character, or tab or space.")] = None,
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark.")] = None,
    dates: Annotated[
        Literal["day-first", "month-first", "year-first", "spreadsheet", "epoch"] | None,
        Option(metavar="HOW", help="day-first, month-first, year-first, spreadsheet or epoch."),
    ] = None,
) -> None:
    """Run monitors over files, or over a topic's history.

    Events go to standard output as JSON Lines, or as a table on a terminal.
    """
    from cpmstream.config import IncidentsConfig, load_config
    from cpmstream.files.chunk import Spelling
    from cpmstream.logs import configure_logging
    from cpmstream.replay import session
    from cpmstream.replay.script import Script, actions_in, published_actions

    configure_logging(log_level="warning")
    settings = load_config(config) if config else None
    flags = {"kind": kind, "key": key, "value": value, "time": time, "timezone": timezone}
    tuning = {"method": method, "arl0": arl0, "window": window, "transform": transform}
    reporting = {
        "direction": direction,
        "season": season,
        "min_change": min_change,
        "silence": silence,
    }
    monitors = session.chosen_monitors(settings, monitor or [], {**flags, **tuning, **reporting})
    if report:
        session.check_report_path(report, [*(files or []), config or "", actions or ""])
    paging = settings.incidents if settings and (incidents or report) else None
    if incidents and not paging:
        paging = IncidentsConfig()

    if kafka:
        if files or settings is None:
            raise UserError("--kafka reads the topics of a config. Give --config and no files.")
        from cpmstream.replay.history import read_history

        source = partial(read_history, settings, monitors)
    else:
        from cpmstream.files.reader import read_files

        registry = settings.registry if settings else None
        spelling = Spelling(encoding, separator_of(separator), decimal, dates)
        source = partial(read_files, files or _piped(), monitors, spelling, registry=registry)
    said = (
        actions_in(actions)
        if actions
        else published_actions(settings)
        if settings and kafka
        else ()
    )
    session.replay(monitors, source, report, paging, not incidents, Script(settings, said))


def separator_of(given: str | None) -> str | None:
    separator = given and _SEPARATORS.get(given, given)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise UserError(f"--separator {given!r} is not one. Write one character, tab or space.")
    return separator


def _piped() -> list[str]:
    if sys.stdin is None or sys.stdin.isatty():
        raise UserError("Name a file to replay, pipe one in, or give --config with --kafka.")
    return ["-"]
