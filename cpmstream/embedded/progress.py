"""A progress bar for work that turns out to be long, in a notebook or on a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from cpmstream.replay.output import progress_bar

PATIENCE = 1.0
"""Seconds before it appears."""

Show = Callable[[float], None]


@contextmanager
def progress(title: str) -> Iterator[Show]:
    """Call what it gives with how much is done, from 0 to 1."""
    with ExitStack() as stack:
        appears_at = time.monotonic() + PATIENCE
        bars: list[Show] = []

        def show(done: float) -> None:
            if not bars and time.monotonic() >= appears_at:
                bars.append(stack.enter_context(_bar(title)))
            for bar in bars:
                bar(done)

        yield show


@contextmanager
def _bar(title: str) -> Iterator[Show]:
    ipython: Any = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):  # rich's bar would need ipywidgets.
        handle = ipython.display.display({"text/plain": ""}, raw=True, display_id=True)
        html = "<progress value='{0:.2f}'></progress> {1} {0:.0%}"
        try:
            yield lambda done: handle.update({"text/html": html.format(done, title)}, raw=True)
        finally:
            handle.update({"text/plain": ""}, raw=True)
    elif sys.stderr and sys.stderr.isatty():
        with progress_bar() as bar:
            task = bar.add_task("", total=1.0, title=title)
            yield lambda done: bar.update(task, completed=done)
    else:
        yield lambda done: None
