"""The `cpmstream` command. Each subcommand is a thin file that imports its work when it runs."""

import signal
import sys
from typing import Annotated

import typer

from cpmstream.cli.actions import ack, mute, note, unmute, verdict
from cpmstream.cli.broker import broker
from cpmstream.cli.calibrate import calibrate
from cpmstream.cli.check import check
from cpmstream.cli.console import console
from cpmstream.cli.demo import demo
from cpmstream.cli.design import design
from cpmstream.cli.explain import explain
from cpmstream.cli.fleet import fleet
from cpmstream.cli.init import init
from cpmstream.cli.notify import notify
from cpmstream.cli.replay import replay
from cpmstream.cli.reset import reset
from cpmstream.cli.run import run
from cpmstream.errors import UserError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cpmstream {version('cpmstream')}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Change detection for keyed Kafka streams."""


app.command()(init)
app.command()(run)
app.command()(check)
app.command()(reset)
app.command()(replay)
app.command()(notify)
app.command()(console)
app.command()(explain)
app.command()(mute)
app.command()(unmute)
app.command()(note)
app.command()(ack)
app.command()(verdict)
app.command()(design)
app.command()(calibrate)
app.command()(demo)
app.command()(fleet)
app.command()(broker)


def main() -> None:
    # A shell starts a background job with SIGINT ignored, and it could then not be stopped so.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        app(prog_name="cpmstream")
    except UserError as error:
        print(f"cpmstream: {error}", file=sys.stderr)
        sys.exit(2)
