"""Events or incidents on standard output, as JSON Lines or a table. All else on standard error."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from numba.core.event import Listener, install_listener

from cpmstream.files.chunk import Chunk
from cpmstream.incidents import IncidentRecord
from cpmstream.logs import printable
from cpmstream.monitors import Event

if TYPE_CHECKING:
    from rich.progress import Progress

MOST_SHOWN = 100
"""Unusable rows past this many are only counted."""

_ROW = "{:<24}  {:<24}  {:<11}  {}"
_INCIDENT_ROW = "{:<20}  {:<8}  {:<9}  {:<4}  {:>6}  {}"


class Output:
    def __init__(self, progress: "Progress | None", printing_events: bool) -> None:
        self._printing_events = printing_events
        self.rejected: Counter[str] = Counter()
        self.first_rejection: str | None = None
        self._progress = progress
        self._task = progress.add_task("", total=1.0, title="Starting") if progress else None
        self._table = sys.stdout.isatty()
        self._header = [_ROW.format("CHANGED AT", "DETECTED AT", "WHAT", "SUMMARY")]
        self._said: set[str] = set()

    def note(self, text: str) -> None:
        """Each note is given once, however many monitors raise it."""
        if text not in self._said:
            self._said.add(text)
            with self._bar_hidden():
                print(printable(text), file=sys.stderr)

    def rejections(self, chunk: Chunk) -> None:
        for rejection in chunk.rejections:
            self.rejected[rejection.code] += 1
            if self.rejected.total() <= MOST_SHOWN:
                text = printable(f"{_place(chunk.source(rejection.row))}: {rejection.message}")
                self.first_rejection = self.first_rejection or text
                self.note(text)

    def events(self, events: list[Event], chunk: Chunk | None = None) -> None:
        """`chunk` has the rows that caused them, if any did."""
        if events and self._printing_events:
            with self._bar_hidden():
                if self._table:
                    print(*self._header, *map(_table_row, events), sep="\n", flush=True)
                    self._header = []
                else:
                    for event in events:
                        source = chunk.source(event.row) if chunk else None
                        sys.stdout.buffer.write(event.to_json(source) + b"\n")
                    sys.stdout.buffer.flush()
        if chunk and self._progress and self._task is not None:
            self._progress.update(self._task, completed=chunk.done, title=printable(chunk.title))

    def incidents(self, records: list[IncidentRecord]) -> None:
        if records and not self._printing_events:
            with self._bar_hidden():
                if self._table:
                    header = _INCIDENT_ROW.format(
                        "AT", "INCIDENT", "STATUS", "PAGE", "SCORE", "SUMMARY"
                    )
                    print(header, *map(_incident_row, records), sep="\n", flush=True)
                else:
                    sys.stdout.buffer.writelines(record.to_json() + b"\n" for record in records)
                    sys.stdout.buffer.flush()

    @contextmanager
    def _bar_hidden(self) -> Iterator[None]:
        if self._progress:
            self._progress.stop()
        yield
        if self._progress:
            self._progress.start()


class _CompileNote(Listener):
    """Explains the wait of a first run. numba tells it only of kernels that are not cached."""

    def __init__(self, output: Output) -> None:
        self._output = output

    def on_start(self, event: object) -> None:
        self._output.note("Compiling the detectors. This can take a minute, the first time only.")

    def on_end(self, event: object) -> None:
        pass


@contextmanager
def open_output(printing_events: bool = True) -> Iterator[Output]:
    if sys.stdout.isatty():
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    with progress_bar() if sys.stderr.isatty() else nullcontext() as bar:
        output = Output(bar, printing_events)
        with install_listener("numba:compile", _CompileNote(output)):
            yield output


def progress_bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.fields[title]}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )


def _place(source: dict[str, Any]) -> str:
    if "file" in source:
        return "{file}, line {line}".format_map(source)
    return "{topic}, partition {partition}, offset {offset}".format_map(source)


def _table_row(event: Event) -> str:
    what = f"{event.aspect} {event.direction}" if event.type == "change" else event.type
    changed = event.changed_at or f"observation {event.change_index}"
    detected = event.detected_at or f"observation {event.detection_index}"
    return printable(_ROW.format(changed, detected, what, event.summary))


def _incident_row(record: IncidentRecord) -> str:
    cells = record.at, record.id[:8], record.status, "page" * record.page, f"{record.score:.1f}"
    return printable(_INCIDENT_ROW.format(*cells, record.summary))
