"""`cpmstream demo`"""

import signal
import sys
from typing import Annotated

import typer


def demo(
    seed: Annotated[int, typer.Option(help="Another seed gives another fleet.")] = 1,
) -> None:
    """Watch a worker find the changes planted in a simulated fleet, on local Kafka."""
    from cpmstream.logs import configure_logging
    from cpmstream.sandbox.demo import DemoFailed, run_demo

    configure_logging(log_level="critical")  # a new cluster makes clients retry, and say so
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        run_demo(seed)
    except DemoFailed as failure:
        sys.exit(f"cpmstream: {failure}")
