"""`cpmstream fleet`"""

import contextlib
import signal
from typing import Annotated

import typer

from cpmstream.cli.signals import treat_as_ctrl_c


def fleet(
    broker: Annotated[str, typer.Argument(help="Kafka's host and port.")] = "localhost:9092",
    seed: Annotated[int, typer.Option(help="Another seed gives another fleet.")] = 1,
) -> None:
    """Send the demo's simulated fleet to Kafka until stopped."""
    import asyncio

    from cpmstream.logs import configure_logging
    from cpmstream.sandbox.feed import feed_for_ever

    configure_logging()
    treat_as_ctrl_c(signal.SIGTERM)
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(feed_for_ever(broker, seed))
