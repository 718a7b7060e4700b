"""Options that several commands share."""

from enum import StrEnum
from typing import Annotated

import typer


class LogFormat(StrEnum):
    text = "text"
    json = "json"


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


LogFormatOption = Annotated[
    LogFormat, typer.Option(case_sensitive=False, help="Log lines as text or as JSON.")
]
LogLevelOption = Annotated[
    LogLevel, typer.Option(case_sensitive=False, help="The least severe messages to log.")
]
