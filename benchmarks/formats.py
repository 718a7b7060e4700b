"""What decoding costs for each format, beside msgspec only parsing the same JSON into dicts."""

import asyncio
import json
import tempfile
import time
import tomllib
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from unittest.mock import patch

import msgpack
import msgspec
import numpy as np

from benchmarks import producers
from benchmarks.payloads import CASES, Case
from benchmarks.tables import print_table
from cpmstream.config import MonitorConfig, build
from cpmstream.config.registry import RegistryConfig
from cpmstream.formats.codecs.columnar import scanner
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import Records
from cpmstream.formats.sampling import with_schemas

BATCH = 5000
PACKED = 50  # Readings in a record of OTLP or SenML
WIDTH = 20
SCANNED = ("avro", "protobuf", "otlp", "full-avro", "full-protobuf", "full-otlp")
SENT_MS = 1_772_360_040_000


def nanoseconds(work: Callable[[], object]) -> float:
    """CPU time for a reading, at the best of 30 batches."""
    best = float("inf")
    for _ in range(30):
        start = time.process_time_ns()
        work()
        best = min(best, time.process_time_ns() - start)
    return best / BATCH


def as_otlp(readings: list[dict[str, Any]]) -> dict[str, Any]:
    points = [
        {
            "attributes": [
                {"key": n, "value": {"stringValue": each[n]}} for n in ("device", "site")
            ],
            "timeUnixNano": str(SENT_MS * 10**6),
            "asDouble": each["temp"],
        }
        for each in readings
    ]
    metric = {"name": "temp", "gauge": {"dataPoints": points}}
    return {"resourceMetrics": [{"scopeMetrics": [{"metrics": [metric]}]}]}


def as_senml(readings: list[dict[str, Any]]) -> list[dict[str, Any]]:
    bases = {"bn": "north:", "bt": SENT_MS // 1000, "bu": "Cel"}
    return [bases, *({"n": each["device"], "v": each["temp"]} for each in readings)]


def main() -> None:
    compare_formats()
    with tempfile.TemporaryDirectory() as folder, producers.registry() as url:
        Path(folder, "a.desc").write_bytes(producers.descriptor_set())
        rows = [with_and_without_scanner(CASES[name], folder, url) for name in SCANNED]
    print_table(("Input", "ns a reading", "By fastavro or protobuf alone"), rows)


def with_and_without_scanner(case: Case, folder: str, url: str) -> tuple[str, str, str]:
    _, keys, values = map(list, zip(*islice(case.source(), BATCH // case.packed), strict=True))
    settings = {"name": "m"} | tomllib.loads(case.settings.format(folder=folder))
    decoder = Decoder([build(MonitorConfig, settings)], RegistryConfig(url=url))
    decode = partial(decoder.decode, Records(keys, values, np.full(len(values), SENT_MS)))
    assert len(asyncio.run(with_schemas(decode, decoder.fetch_schemas)).observations[0]) == BATCH
    with patch.object(scanner, "LEAST_BYTES", 2**40):
        alone = nanoseconds(decode)
    return case.title, f"{nanoseconds(decode):,.0f}", f"{alone:,.0f}"


def compare_formats() -> None:
    temps = np.random.default_rng(1).normal(20, 1, BATCH).round(3).tolist()
    common = {"ts": "2026-03-01T10:14:00Z", "site": "north", "unit": "C"}
    readings = [{"device": f"sensor-{n}", "temp": temp} | common for n, temp in enumerate(temps)]
    as_json: list[Any] = [json.dumps(reading).encode() for reading in readings]
    line = "env,device={device},site={site} temp={temp} 1772360040000000000"
    as_lines = [line.format_map(reading).encode() for reading in readings]
    names = [f"f{n}" for n in range(WIDTH)]
    wide = [
        json.dumps({"fields": dict(zip(names, temps[at : at + WIDTH], strict=True))}).encode()
        for at in range(0, BATCH, WIDTH)
    ]
    packs = [readings[at : at + PACKED] for at in range(0, BATCH, PACKED)]
    exports = list(map(as_otlp, packs))
    otlp = {"format": "otlp", "value": "value", "key": "attributes.device", "time": "timestamp"}
    cases: dict[str, tuple[list[Any], dict[str, Any]]] = {
        "JSON: value": (as_json, {}),
        "JSON: value, key and ISO time": (as_json, {"key": "device", "time": "ts"}),
        f"JSON: {WIDTH} fields, by `fields.*`": (wide, {"value": "fields.*"}),
        "msgpack: value": (list(map(msgpack.packb, readings)), {"format": "msgpack"}),
        "Line protocol: value": (as_lines, {"format": "influx", "value": "fields.temp"}),
        "Line protocol: value, key and time": (
            as_lines,
            {"format": "influx", "value": "fields.temp", "key": "tags.device", "time": "timestamp"},
        ),
        "OTLP, JSON: value, key and time": (list(map(msgspec.json.encode, exports)), otlp),
        "SenML, JSON: value, key and time": (
            [msgspec.json.encode(as_senml(pack)) for pack in packs],
            otlp | {"format": "senml", "key": "name"},
        ),
    }
    keys: list[Any] = [reading["device"].encode() for reading in readings]
    rows = []
    for name, (values, settings) in cases.items():
        decoder = Decoder([MonitorConfig(**{"name": "m", "value": "temp"} | settings)])
        records = Records(keys[: len(values)], values, np.full(len(values), SENT_MS))
        assert len(decoder.decode(records).observations[0]) == BATCH, name
        rows.append((name, f"{nanoseconds(partial(decoder.decode, records)):,.0f}"))
    parsing = nanoseconds(lambda: list(map(msgspec.json.decode, as_json)))
    rows.append(("msgspec alone, JSON to dicts", f"{parsing:,.0f}"))
    print_table(("Format and fields read", "ns a reading"), rows)


if __name__ == "__main__":
    main()
