"""`cpmstream broker`"""

import signal
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from cpmstream.cli.signals import treat_as_ctrl_c


def broker(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port, on loopback.")] = 9092,
    folder: Annotated[Path, typer.Option("--dir", help="Where it keeps its data.")] = Path(
        "kafka-data"
    ),
) -> None:
    """Run a local Apache Kafka broker until stopped."""
    from cpmstream.sandbox.broker import LocalBroker

    treat_as_ctrl_c(signal.SIGTERM)
    print("Starting Apache Kafka. The first start on a machine downloads it.", file=sys.stderr)
    try:
        with LocalBroker(folder, port) as kafka:
            print(f"Kafka is ready on {kafka.address}, with its data in {folder}.", flush=True)
            while kafka.running:
                time.sleep(0.5)
    except KeyboardInterrupt:
        return
    sys.exit(f"cpmstream: Kafka has stopped. Its log is {kafka.log}.")
