"""What the demo shows."""

import contextlib
import math
import time
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn
from rich.text import Text

from cpmstream.sandbox.fleet import Fleet, Planted
from cpmstream.sandbox.score import DEADLINE, Score

_CELLS = 16
_MARKS = {
    "up": ("▲", "red"),
    "down": ("▼", "cyan"),
    "spread": ("◆", "magenta"),
    "silence": ("■", "yellow"),
    "resumed": ("●", "green"),
}


class Screen:
    def __init__(self) -> None:
        self._console = Console(highlight=False, markup=False, soft_wrap=True)

    @contextlib.contextmanager
    def step(self, doing: str, done: str) -> Iterator[None]:
        started = time.monotonic()
        if not self._console.is_terminal:
            self._console.print(f"  {doing}")
        with self._console.status(doing):
            yield
        took = (f" ({time.monotonic() - started:.0f} s)", "dim")
        self._console.print(Text.assemble(("✓ ", "green"), done, took))

    def progress(self, fleet: Fleet, ticks: int) -> Progress:
        self._console.print(
            f"\n{len(fleet.devices)} devices play {ticks // 60} minutes at speed: pumps send "
            "temperatures, API servers\nstatus codes and shops orders. The worker knows nothing "
            "of the planted changes.\n"
        )
        return Progress(
            SpinnerColumn(),
            BarColumn(_CELLS),
            TextColumn("{task.description}", "dim"),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )

    def event(self, event: dict[str, Any], tick: int, cause: Planted | None, fleet: Fleet) -> None:
        shown = "spread" if event.get("aspect") == "spread" else event.get("direction")
        mark, colour = _MARKS[shown or event["type"]]
        since = tick - cause.tick + 1 if cause else 0
        # Single readings show a level or a spread. A rate needs several ticks a cell.
        width = max(math.ceil(2 * since / _CELLS), 6 if event.get("aspect") == "rate" else 1)
        signal = list(fleet.history[event["key"]])[: tick + 1][-width * _CELLS :]
        cells = sparkline([signal[at : at + width] for at in range(0, len(signal), width)])
        split = len(cells) - round(since / width)
        verdict = (f"  found in {since} s", "green") if cause else ("  false", "bold red")
        self._console.print(
            Text.assemble(
                (f"{mark} ", colour),
                (cells[:split], "dim"),
                (cells[split:], colour),
                f"  {event['summary']}",
                "" if cause and event["type"] == "resumed" else verdict,
            )
        )

    def result(self, score: Score, records: int, budget: float) -> None:
        planted = len(score.found) + len(score.missed)
        self._console.print(f"\n{records:,} records, {planted} planted changes")
        missed = "; ".join(each.description for each in score.missed)
        for name, count, colour, note in (
            ("found", len(score.found), "green", f"right device and direction, in {DEADLINE} s"),
            ("missed", len(score.missed), "red", missed),
            ("false", score.false, "red", f"the budget for this many records is {budget:.1f}"),
        ):
            figure = (f"{count:>3}", f"bold {colour}" if count else "bold")
            line = Text.assemble(f"  {name:<7}", figure, (f"   {note}" if note else "", "dim"))
            self._console.print(line)


def sparkline(cells: Sequence[Sequence[float]]) -> str:
    """One bar for the mean of each cell, and a dot where there is none."""
    known = [[value for value in cell if not math.isnan(value)] for cell in cells]
    means = [fmean(cell) if cell else None for cell in known]
    levels = [mean for mean in means if mean is not None] or [0]
    low, span = min(levels), (max(levels) - min(levels)) or 1
    return "".join("·" if m is None else "▁▂▃▄▅▆▇█"[round(7 * (m - low) / span)] for m in means)
