"""A scanned batch gives what fastavro and protobuf give alone."""

import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.json_format import ParseDict
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from cpmstream.formats.codecs.columnar import scanner
from cpmstream.formats.codecs.columnar.nodes import MOST_LEVELS, STRING, Node
from cpmstream.formats.codecs.columnar.scanner import Scanner, Schema
from cpmstream.formats.codecs.otlp.points import MOST_POINTS
from cpmstream.formats.codecs.protobuf import messages
from cpmstream.formats.codecs.protobuf.reader import DescribedReader
from cpmstream.formats.parser import Parser
from tests.formats.codecs.columnar.random_values import varint
from tests.formats.codecs.protos import descriptor_set, message


@pytest.mark.parametrize("seeds", [(0, 50), pytest.param((50, 1500), marks=pytest.mark.long)])
def test_random_schemas_and_damaged_records_with_bounds_checks_on(tmp_path, seeds):
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    program = ["-Werror::RuntimeWarning", "-m", "tests.formats.codecs.columnar.comparison"]
    done = subprocess.run(
        [sys.executable, *program, *map(str, seeds)],
        env=checked,
        cwd=Path(__file__).parents[4],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-300:] + done.stderr


def test_text_is_taken_if_python_can_decode_it():
    edges = [0x41, 0x7F, 0x80, 0x8F, 0x90, 0x9F, 0xA0, 0xBF, 0xC0]
    texts = [
        bytes([lead, *rest])
        for lead, size in product(range(0x7F, 0x100), range(4))
        for rest in product(edges, repeat=size)
    ]
    schema = Schema(Node(STRING), is_avro=True)
    [scan], _ = Scanner(lambda _: (0, schema), [()]).scan([varint(2 * len(t)) + t for t in texts])
    valid = [text for text in texts if text.decode(errors="ignore").encode() == text]
    assert [cell.encode() for cell in scan.cells(())] == valid


@pytest.fixture
def reader(tmp_path):
    (tmp_path / "d").write_bytes(descriptor_set())
    return DescribedReader(str(tmp_path / "d"), "Reading")


def scanned(format, reader, batch, paths):
    """The rows that were scanned, and the code of each that was rejected."""
    parsed, library = (Parser(format, own, reader).parse(batch) for own in (paths, ()))
    found, expected = parsed.columns(paths), library.columns(paths)
    assert (found.rows.tolist(), found.cells) == (expected.rows.tolist(), expected.cells)
    assert parsed.problems == library.problems
    rows = sorted({row for scan in parsed.scans for row in scan.rows.tolist()})
    return rows, {row: problem.code for row, problem in parsed.problems.items()}


def nested(levels):
    raw = b""
    for _ in range(levels):
        raw = b"\x3a" + varint(len(raw)) + raw
    return raw


def test_limits_are_those_of_the_library(reader, monkeypatch):
    monkeypatch.setattr(messages, "MOST_FIELDS", 1200)
    batch = [nested(MOST_LEVELS), nested(MOST_LEVELS + 1), nested(5000)]
    batch += [message(parts=[{}] * count).SerializeToString() for count in (99, 100)]
    batch += [message(axes=[1] * 2**22).SerializeToString()]
    rejected = {2: "malformed", 4: "too_large", 5: "too_large"}
    assert scanned("protobuf", reader, batch, ["pressure"]) == ([0, 3], rejected)


def test_the_most_points():
    def export(count):
        metric = {"gauge": {"data_points": [{}] * count}}
        return MetricsData(resource_metrics=[{"scope_metrics": [{"metrics": [metric]}]}])

    batch = [export(count).SerializeToString() for count in (MOST_POINTS, MOST_POINTS + 1)]
    parsed = Parser("otlp", ["value"]).parse(batch)
    assert [len(scan.rows) for scan in parsed.scans] == [MOST_POINTS]
    assert (parsed.documents, parsed.problems[1].code) == ([], "too_large")


def test_a_full_tape_leaves_the_rest_to_the_library(reader, monkeypatch):
    monkeypatch.setattr(scanner, "_MOST_ITEMS", 1000)
    batch = [message(pressure=n + 1, axes=[n] * 8).SerializeToString() for n in range(300)]
    assert scanned("protobuf", reader, batch, ["pressure", "axes"]) == (list(range(100)), {})


def test_a_small_batch_and_a_framing_for_each_record(reader):
    batch = [n.to_bytes(5) + b"\0" + message(pressure=n).SerializeToString() for n in range(1000)]
    assert scanned("protobuf", reader, batch[:100], ["pressure"]) == ([], {})
    assert scanned("protobuf", reader, batch, ["pressure"]) == ([0, 1, 2], {})


def test_unknown_fields_are_passed_over_unless_there_is_no_other(reader):
    batch = [message(pressure=1).SerializeToString() + b"\xf8\6\1", b"\xf8\6\1", b"\x28\0\xf8\6\1"]
    rows, rejected = scanned("protobuf", reader, batch * 400, ["pressure"])
    assert (rows, len(rejected)) == (list(range(0, 1200, 3)), 800)


@pytest.mark.parametrize("name", ["Timestamp", "Duration", "DoubleValue"])
@pytest.mark.parametrize("in_map", [False, True])
def test_a_type_that_only_has_a_well_known_name(tmp_path, name, in_map):
    def field(name, number, **more):
        return {"name": name, "number": number, "label": 1} | more

    entry = {"name": "XEntry", "options": {"mapEntry": True}}
    entry["field"] = [field("key", 1, type=9), field("value", 2, typeName=name)]
    own = field("x", 2, **{"typeName": "XEntry", "label": 3} if in_map else {"typeName": name})
    types = [
        {"name": name, "field": [field("seconds", 1, type=9)]},
        {"name": "M", "field": [field("v", 1, type=5), own], "nestedType": [entry] * in_map},
    ]
    file = {"name": "a", "package": "google.protobuf", "syntax": "proto3", "messageType": types}
    (tmp_path / "d").write_bytes(
        ParseDict({"file": [file]}, FileDescriptorSet()).SerializeToString()
    )
    reader = DescribedReader(str(tmp_path / "d"), "M")
    rows, rejected = scanned("protobuf", reader, [b"\x08\1", b"\x08\1\x12\0"] * 700, ["v", "x"])
    assert (rows, list(rejected)) == (list(range(0, 1400, 2)), list(range(1, 1400, 2)))
