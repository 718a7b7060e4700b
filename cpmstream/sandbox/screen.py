"""What the demo shows."""

import contextlib
import math
import textwrap
import time
from collections.abc import Iterator, Sequence
from statistics import fmean

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn
from rich.text import Text

from cpmstream import links
from cpmstream.sandbox.fleet import Fleet
from cpmstream.sandbox.scenario import BURSTY, FAULT, PACE, PAGES_PER_DAY, PAST
from cpmstream.sandbox.score import Incident, Score

_CELLS = 16
_TICKS_A_CELL = 2
_MARGIN = 24
_WIDTH = 96
_MOST_MINOR = 8
_MOST_MEMBERS = 3


class Screen:
    def __init__(self) -> None:
        self._console = Console(highlight=False, markup=False, soft_wrap=True)
        self._shown = 0

    @contextlib.contextmanager
    def step(self, doing: str, done: str) -> Iterator[None]:
        started = time.monotonic()
        if not self._console.is_terminal:
            self._console.print(f"  {doing}")
        with self._console.status(doing):
            yield
        took = (f" ({time.monotonic() - started:.0f} s)", "dim")
        self._console.print(Text.assemble(("✓ ", "green"), done, took))

    def introduce(self, fleet: Fleet, score: Score) -> None:
        scenario = (
            f"{len(fleet.devices)} pumps, API servers and shops send a history of "
            f"{PAST * PACE // 86_400} days, and then play on at speed. {BURSTY} pumps run in "
            f"bursts, which is normal. From {_clock(FAULT.start)} to "
            f"{_clock(FAULT.stop)} the site {score.site} has no cooling. The worker knows neither."
        )
        self._console.print(f"\n{textwrap.fill(scenario, _WIDTH)}\n")

    def progress(self) -> Progress:
        return Progress(
            SpinnerColumn(),
            BarColumn(_CELLS),
            TextColumn("{task.description}", "dim"),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )

    def incident(self, incident: Incident, news: str, score: Score, fleet: Fleet) -> None:
        tick = score.tick(incident["at"])
        if news == "open":
            if tick >= PAST and self._shown < _MOST_MINOR:
                self._shown += 1
                chart = _chart(fleet, incident["members"][0]["key"], tick)
                self._line(tick, ("no page", "dim"), f"{chart}  {incident['summary']}", "dim")
        elif news == "page":
            self._line(tick, ("PAGE", "bold red"), incident["summary"], "bold")
            for member in incident["members"][:_MOST_MEMBERS]:
                bars = _chart(fleet, member["key"], tick), "red"
                self._console.print(Text.assemble(" " * _MARGIN, bars, f"  {member['summary']}"))
        else:
            self._line(tick, (news, "green"), incident["summary"], "")

    def _line(self, tick: int, verdict: tuple[str, str], text: str, style: str) -> None:
        wrapped = f"\n{' ' * _MARGIN}".join(
            textwrap.wrap(text, _WIDTH - _MARGIN, break_on_hyphens=False)
        )
        word = f"{verdict[0]:<11}", verdict[1]
        self._console.print(Text.assemble((f"{_clock(tick):>11}  ", "dim"), word, (wrapped, style)))

    def result(self, score: Score, console: str | None) -> None:
        pages, hidden = score.for_the_fault, len(score.incidents) - len(score.pages) - self._shown
        found = "it was missed"
        if pages:
            named = {group["key"] for page in pages for group in page["groups"]} & score.devices
            minutes = ((score.pages[pages[0]["id"]] or 0) + 1) * PACE // 60
            found = (
                f"within {minutes} minutes, and it came to name {len(named)} of the "
                f"site's {len(score.devices)} devices"
            )
        others = len(score.pages) - len(pages)
        budget = f"in all those days; the budget is {PAGES_PER_DAY} a day"
        self._console.print(f"\n{score.records:,} records")
        for name, count, note in (
            ("events", score.events, "changes of single devices"),
            ("incidents", len(score.incidents), f"{hidden} are not shown" if hidden > 0 else ""),
            ("pages for the fault", len(pages), found),
            ("other pages", others, budget),
        ):
            figure, remark = (f"{count:>4}", "bold"), (f"   {note}" if note else "", "dim")
            self._console.print(Text.assemble(f"  {name:<19}", figure, remark))
        hint = "`cpmstream demo --stay` keeps it running, with the console."
        if console:
            paths = [links.incident_path(page["id"]) for page in pages[:1]]
            hint = f"See it in the console: {console}{''.join(paths)}\nCtrl-C stops it all."
        self._console.print(f"\n{hint}")


def _clock(tick: int) -> str:
    day, minute = divmod(tick * PACE // 60, 24 * 60)
    return f"day {day + 1} {minute // 60:02}:{minute % 60:02}"


def _chart(fleet: Fleet, key: str, tick: int) -> str:
    signal = list(fleet.history[key])[: tick + 1][-_TICKS_A_CELL * _CELLS :]
    starts = range(0, len(signal), _TICKS_A_CELL)
    return sparkline([signal[at : at + _TICKS_A_CELL] for at in starts])


def sparkline(cells: Sequence[Sequence[float]]) -> str:
    """One bar for the mean of each cell, and a dot where there is none."""
    known = [[value for value in cell if not math.isnan(value)] for cell in cells]
    means = [fmean(cell) if cell else None for cell in known]
    levels = [mean for mean in means if mean is not None] or [0]
    low, span = min(levels), (max(levels) - min(levels)) or 1
    return "".join("·" if m is None else "▁▂▃▄▅▆▇█"[round(7 * (m - low) / span)] for m in means)
