"""`cpmstream design`"""

import tomllib
from typing import Annotated, Any

import typer

from cpmstream.errors import UserError


def design(
    method: Annotated[str, typer.Option(help="The method's name.")] = "lepage",
    arl0: Annotated[float, typer.Option(help="Observations per false alarm.")] = 100_000,
    window: Annotated[int, typer.Option(help="How far back a change can be placed.")] = 128,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="One of the method's own options. Repeatable."),
    ] = None,
    runs: Annotated[int, typer.Option(min=10, max=10**6, help="Simulated runs a change.")] = 200,
) -> None:
    """Show a method's threshold, and its delay by size of change, at a false-alarm rate."""
    from rich.console import Console

    from cpmstream.calibration.design import delay_table, threshold_table
    from cpmstream.detectors.engine import Engine
    from cpmstream.detectors.registry import find_method

    options = dict(map(_parse, option or []))
    find_method(method).check_names(options)
    engine, console = Engine(method, arl0, window, **options), Console(highlight=False)
    console.print(
        f"{engine.method}, window {window}, one false alarm in {arl0:,.0f} observations\n"
    )
    console.print(threshold_table(engine), "")
    console.print(delay_table(engine, runs))


def _parse(option: str) -> tuple[str, Any]:
    name, equals, text = option.partition("=")
    if not equals:
        raise UserError(f"--option takes NAME=VALUE, such as direction=both, not {option!r}.")
    try:
        return name.strip(), tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return name.strip(), text.strip()
