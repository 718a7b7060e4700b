"""A file of records, parsed as a topic's are: JSON in any layout, or line protocol."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

from cpmstream.config.monitor import MonitorConfig
from cpmstream.config.plugins import OWN_FORMATS
from cpmstream.files.cells.kinds import folded
from cpmstream.files.fields import named_fields
from cpmstream.files.records.json_items import RecordTexts, json_items, past_separators
from cpmstream.files.records.prometheus import PrometheusTable, is_prometheus_answer
from cpmstream.files.records.sample import sample_of, sampled_path
from cpmstream.files.table import SAMPLE_ROWS, Batch, Table
from cpmstream.files.text import TextFile
from cpmstream.formats.codecs.influx import MOST_LINES, parse_influx, whole_lines
from cpmstream.formats.codecs.payloads import parse_json
from cpmstream.formats.codecs.readers import Reader
from cpmstream.formats.parser import Parsed, Parser
from cpmstream.formats.problems import Unusable

_COMMENTS = ("#", "//", "```")
_OPENING = re.compile(r'\s*(\[\s*(\{|-?\d|$)|\{\s*("|$))')
_OTLP = re.compile(r'[\s\[]*\{\s*"resourceMetrics"\s*:')
_SENML = re.compile(r'"(bn|bt|n|v|vb|vs)"\s*:')
_BETWEEN_PACKS = re.compile(r"[\s,]*")
_SAMPLE_DOCUMENTS = 10 * SAMPLE_ROWS

Raws = Iterator[tuple[Sequence[int], Sequence[bytes | None], float]]
"""Batches of records, with the line of each and how much of the file has been read."""


@dataclass(frozen=True, slots=True)
class RecordBatch(Batch):
    parsed: Parsed


def seen_by(batch: Batch, monitor: MonitorConfig) -> Batch:
    if not isinstance(batch, RecordBatch):
        return batch
    return Batch(batch.lines, batch.parsed.seen_by(monitor).columns, batch.problems, batch.done)


class RecordTable:
    separator = ","
    typed = True
    by_series = False

    def __init__(
        self,
        file: TextFile,
        format: str,
        raws: Callable[[TextFile], Raws],
        reader: Reader | None = None,
    ) -> None:
        self.file, self.format = file, format
        self._raws, self._reader = raws, reader
        parser, first = Parser(format, (), reader), []
        for raw in islice((raw for _, batch, _ in raws(file) for raw in batch), SAMPLE_ROWS):
            first += parser.parse([raw]).documents
            if len(first) >= _SAMPLE_DOCUMENTS:
                break
        self.sample = sample_of(first[:_SAMPLE_DOCUMENTS])
        usual = {"value": "value", "time": "timestamp"} if format in ("otlp", "senml") else {}
        self.defaults: Mapping[str, str] = {
            setting: path for setting, path in usual.items() if path in self.sample
        }

    def path(self, wanted: str) -> str:
        return sampled_path(self.sample, wanted)

    def batches(self, paths: Sequence[str]) -> Iterator[Batch]:
        parser = Parser(self.format, paths, self._reader)
        for lines, raws, done in self._raws(self.file):
            parsed = parser.parse(raws)
            yield RecordBatch(lines, parsed.columns, parsed.problems, done, parsed)


def as_records(file: TextFile, monitors: Sequence[MonitorConfig] = ()) -> Table | None:
    """The file as records, or None when it does not start like that."""
    head = next(file.pieces(), ("", 1.0))[0]
    if is_prometheus_answer(head):
        return PrometheusTable(file)
    first = [line.strip() for _, line in whole_lines(head.split("\n", 200)[:200])]
    lines = list(filter(_is_record, first))[:50]
    if not lines:
        return None
    for plugin in dict.fromkeys(m.format for m in monitors if m.format not in OWN_FORMATS):
        # The file may be an export in another form, so most of its lines must bear that out.
        if 2 * len(Parser(plugin, ()).parse(_encoded(lines)).problems) < len(lines):
            return _of_texts(file, plugin, _lines)
    whole = sum(map(_is_container, lines))
    format = _json_format(lines, monitors)
    if _OPENING.match(lines[0]) and not _is_container(lines[0]) and _parses_on(head):
        packs = partial(json_items, between=_BETWEEN_PACKS)
        return _of_texts(file, format, packs if format == "senml" else json_items)
    if whole and (_OPENING.match(lines[0]) or 4 * whole >= len(lines)):
        items = format == "otlp" and lines[0].startswith("[")
        return _of_texts(file, format, json_items if items else _lines)
    points = sum(parse_influx(raw)[1] is None for raw in _encoded(lines))
    if 2 * points > len(lines):
        return _of_texts(file, "influx", _points)
    return _of_texts(file, format, _lines) if _OPENING.match(lines[0]) else None


def _json_format(lines: list[str], monitors: Sequence[MonitorConfig]) -> str:
    """OTLP shows by its one field. Any JSON may have an `n`, so SenML must be asked for too."""
    starts = ["".join(line[:200] for line in lines), *lines]
    formats = {monitor.format for monitor in monitors}
    if any(map(_OTLP.match, starts)):
        paths = [folded(path) for monitor in monitors for path in named_fields(monitor)]
        as_sent = any(path.startswith("resourcemetrics") for path in paths)
        return "json" if as_sent and "otlp" not in formats else "otlp"
    return "senml" if "senml" in formats and _SENML.search(starts[0]) else "json"


def _of_texts(file: TextFile, format: str, texts: Callable[[TextFile], RecordTexts]) -> RecordTable:
    def raws(_: TextFile) -> Raws:
        return ((lines, _encoded(batch), done) for lines, batch, done in texts(file))

    return RecordTable(file, format, raws)


def _is_record(line: str) -> bool:
    return bool(line) and not line.startswith(_COMMENTS)


def _is_container(line: str) -> bool:
    try:
        return isinstance(parse_json(_encoded([line.rstrip(",")])[0]), dict | list)
    except Unusable:
        return False


def _parses_on(head: str) -> bool:
    """Whether the first value goes on validly past its line, unlike a line that was cut short."""
    try:
        json.JSONDecoder().raw_decode(head, past_separators(head, 0))
    except json.JSONDecodeError as error:
        return error.pos > len(head) - 1000 > 10_000
    except (ValueError, RecursionError):
        return False
    return True


def _encoded(texts: list[str]) -> list[bytes]:
    return [text.encode("utf-8", "surrogateescape") for text in texts]


def _lines(file: TextFile) -> RecordTexts:
    for block in file.blocks():
        lines = [line.strip().rstrip(",") for line in block.lines]
        kept = [at for at, line in enumerate(lines) if _is_record(line)]
        yield [block.first + at for at in kept], [lines[at] for at in kept], block.done


def _points(file: TextFile) -> RecordTexts:
    """Line protocol. A block's last lines wait for the next, in which their strings may end."""
    held: list[str] = []
    first = 1
    for block in chain(file.blocks(), [None]):
        lines = held + block.lines if block else held
        numbers, texts, used = [], [], 0
        for at, line in whole_lines(lines):
            if block and at + MOST_LINES > len(lines) and '"' in line:
                break
            used = at + line.count("\n") + 1
            if _is_record(text := line.strip().rstrip(",")):
                numbers.append(first + at)
                texts.append(text)
        held, first = lines[used:], first + used
        yield numbers, texts, block.done if block else 1.0
