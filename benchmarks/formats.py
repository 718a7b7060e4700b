"""What decoding costs for each format, beside msgspec only parsing the same JSON into dicts."""

import json
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import msgpack
import msgspec
import numpy as np

from benchmarks.tables import print_table
from cpmstream.config import MonitorConfig
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import Records

BATCH = 5000
SENT_MS = 1_772_360_040_000


def nanoseconds(work: Callable[[], object]) -> float:
    """CPU time for a record, at the best of 30 batches."""
    best = float("inf")
    for _ in range(30):
        start = time.process_time_ns()
        work()
        best = min(best, time.process_time_ns() - start)
    return best / BATCH


def main() -> None:
    temps = np.random.default_rng(1).normal(20, 1, BATCH).round(3).tolist()
    common = {"ts": "2026-03-01T10:14:00Z", "site": "north", "unit": "C"}
    readings = [{"device": f"sensor-{n}", "temp": temp} | common for n, temp in enumerate(temps)]
    as_json: list[Any] = [json.dumps(reading).encode() for reading in readings]
    line = "env,device={device},site={site} temp={temp} 1772360040000000000"
    as_lines = [line.format_map(reading).encode() for reading in readings]
    cases: dict[str, tuple[list[Any], dict[str, Any]]] = {
        "JSON: value": (as_json, {}),
        "JSON: value, key and ISO time": (as_json, {"key": "device", "time": "ts"}),
        "msgpack: value": (list(map(msgpack.packb, readings)), {"format": "msgpack"}),
        "Line protocol: value": (as_lines, {"format": "influx", "value": "fields.temp"}),
    }
    keys: list[Any] = [reading["device"].encode() for reading in readings]
    rows = []
    for name, (values, settings) in cases.items():
        decoder = Decoder([MonitorConfig(**{"name": "m", "value": "temp"} | settings)])
        records = Records(keys, values, np.full(BATCH, SENT_MS))
        rows.append((name, f"{nanoseconds(partial(decoder.decode, records)):,.0f}"))
    parsing = nanoseconds(lambda: list(map(msgspec.json.decode, as_json)))
    rows.append(("msgspec alone, JSON to dicts", f"{parsing:,.0f}"))
    print_table(("Format and fields read", "ns a record"), rows)


if __name__ == "__main__":
    main()
