"""`cpmstream demo`"""

import io
import signal
import sys
from typing import Annotated

import typer


def demo(
    seed: Annotated[int, typer.Option(help="Another seed gives another fleet.")] = 1,
) -> None:
    """Watch a worker find planted changes, on local Kafka."""
    from cpmstream.logs import configure_logging
    from cpmstream.sandbox.demo import DemoFailed, run_demo

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every encoding has the bars of a chart
    configure_logging(log_level="critical")  # a new cluster makes clients retry, and say so
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        run_demo(seed)
    except DemoFailed as failure:
        sys.exit(f"cpmstream: {failure}")
