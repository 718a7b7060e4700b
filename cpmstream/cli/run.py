"""`cpmstream run`"""

from pathlib import Path
from typing import Annotated

import typer

from cpmstream.cli.options import LogFormat, LogFormatOption, LogLevel, LogLevelOption


def run(
    config: Annotated[Path, typer.Argument(help="A TOML config with [kafka] and [[monitor]].")],
    data_dir: Annotated[
        Path | None, typer.Option(help="This worker's own folder, in place of [kafka] data_dir.")
    ] = None,
    bind: Annotated[
        str | None, typer.Option(help="HOST:PORT of its web server, in place of [web] bind.")
    ] = None,
    log_format: LogFormatOption = LogFormat.text,
    log_level: LogLevelOption = LogLevel.info,
) -> None:
    """Run one worker of the consumer group."""
    from cpmstream.config import load_config
    from cpmstream.logs import configure_logging
    from cpmstream.streaming.service import run_until_signalled

    configure_logging(log_format, log_level)
    run_until_signalled(load_config(config), data_dir, bind)
