"""Files of OTLP, SenML and Protobuf."""

import gzip
import json

import pytest

from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import UserError
from cpmstream.files import text
from cpmstream.files.chunk import Spelling
from cpmstream.files.reader import read_files
from tests.files.reading import read
from tests.formats.codecs.exports import START, as_json, as_protobuf
from tests.formats.codecs.protos import Producer, descriptor_set, message
from tests.formats.codecs.registry_server import RegistryServer
from tests.formats.codecs.test_otlp import everything
from tests.formats.codecs.test_senml import T, as_cbor
from tests.formats.decoding import monitor

PACKS = [[{"bn": "a:", "bt": T + n, "n": "x", "v": n}, {"n": "y", "v": 5}] for n in range(2)]


def after_lengths(records):
    return b"".join(len(raw).to_bytes(4) + raw for raw in records)


@pytest.mark.parametrize(
    "save",
    [
        lambda export: as_json(export) + b"\n" + as_json(export),
        lambda export: json.dumps([json.loads(as_json(export))] * 2),
        lambda export: json.dumps(json.loads(as_json(export)), indent=2) * 2,
        lambda export: gzip.compress(after_lengths([as_protobuf(export)] * 2)),
        lambda export: after_lengths([as_json(export)] * 2),
    ],
)
def test_otlp(tmp_path, save):
    settings = {"format": "otlp", "key": "resource.host.name", "where": {"name": "queued"}}
    found = read(tmp_path, save(everything("delta")), **settings)
    assert (found.rows, found.rejected) == ([("web-1", -3, (START + 10) * 10**6)] * 2, {})


def test_otlp_shows_by_its_content_unless_paths_lead_into_it_as_sent(tmp_path):
    content = as_json(everything("delta"))
    assert read(tmp_path, content, where={"name": "queued"}).values == [-3]
    path = "resourceMetrics.0.scopeMetrics.0.metrics.0.gauge.dataPoints.0.asDouble"
    sent = read(tmp_path, content, value=path, time=path.replace("asDouble", "timeUnixNano"))
    assert sent.values == [0]


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(map(json.dumps, PACKS)),
        json.dumps(PACKS),
        json.dumps(PACKS, indent=1),
        json.dumps(PACKS[0] + PACKS[1], indent=1),
        "\n".join(map(json.dumps, PACKS)).encode("utf-16"),
        after_lengths(map(as_cbor, PACKS)),
    ],
    ids=range(6),
)
def test_senml(tmp_path, content):
    found = read(tmp_path, content, format="senml", key="name", where={"n": "x"})
    assert found.rows == [("a:x", n, (T + n) * 10**6) for n in range(2)]


@pytest.mark.parametrize("size", [4, 1])
def test_protobuf_after_either_kind_of_length(tmp_path, monkeypatch, size):
    monkeypatch.setattr(text, "BLOCK", 7)
    (tmp_path / "d").write_bytes(descriptor_set())
    settings = {"descriptor_set": str(tmp_path / "d"), "message": "Reading", "value": "pressure"}
    raws = [message(pressure=n).SerializeToString() for n in (1, 0, 2)]
    content = b"".join(len(raw).to_bytes(size) + raw for raw in [*raws, b"\xff"])
    found = read(tmp_path, content, format="protobuf", **settings)
    assert (found.values, found.lines, list(found.rejected)) == ([1, 0, 2], [1, 2, 3], [4])
    with pytest.raises(UserError, match="cut short or damaged at record 4"):
        read(tmp_path, content[:-1], format="protobuf", **settings)


def test_a_saved_topic_with_a_tombstone_and_a_registry(tmp_path):
    producer, path = Producer(), tmp_path / "topic.bin"
    path.write_bytes(b"\xff" * 4 + after_lengths([producer.write(message(pressure=2))]))
    with RegistryServer({}) as server:
        producer.publish(server)
        monitors, registry = (
            [monitor(format="protobuf", value="pressure")],
            RegistryConfig(url=server.url),
        )
        [chunk] = read_files([str(path)], monitors, Spelling(), print, registry)
    assert (chunk.shares[0].observations.values.tolist(), chunk.rejections) == ([2], [])


@pytest.mark.parametrize("transform", ["none", "rate"])
def test_a_table_is_read_as_it_is_whatever_the_format(tmp_path, transform):
    assert read(tmp_path, "value\n1\n2\n", format="otlp", transform=transform).values == [1, 2]


def test_a_file_that_is_long_enough_to_be_scanned(tmp_path):
    (tmp_path / "d").write_bytes(descriptor_set())
    sent = [message(pressure=n, flow=n % 3, measured_at={"seconds": T + n}) for n in range(1000)]
    content = after_lengths(each.SerializeToString() for each in sent)
    settings = {"format": "protobuf", "descriptor_set": str(tmp_path / "d"), "message": "Reading"}
    found = read(tmp_path, content, **settings, value="pressure", key="flow", time="measured_at")
    assert found.rows == [(str(n % 3), n, (T + n) * 10**6) for n in range(1000)]
    assert not any("spaces" in note for note in found.notes)
