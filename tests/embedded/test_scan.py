import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from cpmstream import scan
from cpmstream.embedded import progress
from cpmstream.errors import UserError
from tests.embedded.fleet import config, placeless, readings

EPOCHS = pd.DataFrame(readings())
LONG = EPOCHS.assign(ts=pd.to_datetime(EPOCHS.ts, unit="s", utc=True))
WIDE = LONG.pivot(index="ts", columns="host", values="cpu")
LIBRARIES = {"pandas": lambda frame: frame, "polars": pl.from_pandas, "arrow": pa.table}


@pytest.fixture(params=LIBRARIES)
def convert(request):
    return LIBRARIES[request.param]


@pytest.fixture(scope="module")
def expected():
    found = scan(EPOCHS, config())
    assert any(each["page"] for each in found.incidents)
    return found


def gist(events, name="key"):
    return sorted((e[name], e["changed_at"], e["detected_at"], e["direction"]) for e in events)


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.assign(ts=LONG.ts.dt.tz_convert("Asia/Tokyo"), host=LONG.host.astype("category")),
        LONG.assign(ts=LONG.ts.dt.tz_localize(None).dt.as_unit("ns"), cpu=LONG.cpu.astype(str)),
        LONG.assign(ts=LONG.ts.dt.strftime("%Y-%m-%dT%H:%M:%SZ"), cpu=LONG.cpu.astype("Float64")),
        LONG.sort_values(["host", "ts"], ignore_index=True),
    ],
    ids=["utc", "zoned", "naive", "text", "by series"],
)
def test_long_frames(frame, convert, expected):
    found = scan(convert(frame), config())
    assert placeless(found.events) == placeless(expected.events)
    assert found.incidents == expected.incidents
    for event in found.events:
        assert frame.host[event["source"]["row"]] == event["key"]


@pytest.mark.parametrize(
    ("frame", "settings"),
    [
        (LONG.set_index("ts"), {"time": None, "value": None}),
        (LONG.set_index("ts").rename_axis(None), {"time": None}),
        (LONG.set_index(["host", "ts"]), {}),
        (LONG[::-1], {"time": None}),
        (LONG.assign(host=LONG.host.astype(object)), {"value": lambda row: row["cpu"]}),
        (pa.RecordBatch.from_pandas(LONG), {}),
        (pl.from_pandas(LONG).select("ts", "host", m=pl.struct("cpu")), {"value": "m.cpu"}),
        (
            pl.from_pandas(LONG).select(m=pl.struct("cpu", "ts"), host="host"),
            {"value": "m.cpu", "time": "m.ts"},
        ),
    ],
)
def test_other_shapes(frame, settings, expected):
    assert gist(scan(frame, config(**settings)).events) == gist(expected.events)


def test_wide_frames(convert, expected):
    frame = convert(WIDE.reset_index().assign(note="text"))
    for value in ("*", list(WIDE.columns)):
        found = scan(frame, config(key=None, value=value))
        assert gist(found.events, "field") == gist(expected.events)


def test_numbers_as_names_and_as_keys(expected):
    wanted = [(key[1], *rest) for key, *rest in gist(expected.events)]
    wide = scan(WIDE.set_axis(range(6), axis=1), config(key=None, value="*", time=None))
    long = scan(LONG.assign(host=LONG.host.str[1].astype(int)), config())
    assert gist(wide.events, "field") == gist(long.events) == wanted


def test_local_times_through_the_hour_that_repeats():
    times = pd.date_range("2025-10-25 12:00", periods=400, freq="5min", tz="Europe/Berlin")
    values = np.random.default_rng(0).normal(size=400) + 20 * (np.arange(400) >= 300)
    local = pd.Series(values, times.tz_localize(None), name="cpu")
    found = scan(local, config(key=None, time=None, timezone="Europe/Berlin"))
    assert "400 observations" in repr(found)
    assert pd.Timestamp(found.events[0]["changed_at"]) == times[300]


def test_bad_rows_are_counted_and_missing_values_skipped(convert, expected):
    first = LONG[:1]
    bad = [first.assign(host=None), first.assign(cpu=np.nan), first.assign(ts=first.ts.shift())]
    frame = pd.concat([*bad, LONG], ignore_index=True).astype(LONG.dtypes.to_dict())
    with pytest.warns(UserWarning, match="Could not use 2 rows. The first is row 2: 'ts' is not"):
        found = scan(convert(frame), config())
    assert placeless(found.events) == placeless(expected.events)
    assert "Skipped 1 " in repr(found)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"value": "CPU"}, "Monitor 'cpu': The frame has no column 'CPU'. Did you mean 'cpu'"),
        ({"key": "device"}, "no column 'device'. It has 'ts', 'host', 'cpu'"),
        ({"value": "cpu.user"}, "no column 'cpu.user'"),
        ({"value": "host", "key": None}, "'host' holds String, such as 'h0', and value needs"),
        ({"value": "ts", "time": None}, "'ts' holds Datetime.*, and value needs numbers"),
        ({"time": "host"}, "'host' holds String, such as 'h0', and time needs datetimes"),
        ({"value": None}, "several columns of numbers: 'cpu', 'mem'"),
        ({"value": "disk.*"}, r"No column of numbers matches 'disk.\*'"),
        ({"where": {"host": "h9"}}, "No row matches `where`"),
        ({"value": lambda row: row["disk"]}, "row 0: the value function <lambda> raised KeyError"),
    ],
)
def test_a_wrong_column_is_named(convert, settings, message):
    with pytest.raises(UserError, match=message):
        scan(convert(LONG[:60].assign(mem=1)), config(**settings))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ([1, 2], "not a list. Pipeline takes records"),
        (pl.from_pandas(LONG).lazy(), "Collect it first"),
        (LONG[["ts", "host", "cpu", "cpu"]], "different names.*'cpu'"),
        (LONG[:0], "no rows"),
    ],
)
def test_a_wrong_frame_is_named(frame, message):
    with pytest.raises(UserError, match=message):
        scan(frame, config())


def test_a_forgotten_key_is_pointed_out():
    with pytest.warns(UserWarning, match="For one for each 'host', set key"):
        scan(LONG[:600], config(key=None))


def test_the_result_as_frames(convert, expected):
    found, quiet = (scan(convert(frame), config()) for frame in (LONG, LONG[:60]))
    for name, records in (("events_frame", found.events), ("incidents_frame", found.incidents)):
        full, empty = (getattr(each, name)() for each in (found, quiet))
        assert type(full) is type(convert(LONG))
        assert pa.table(full)["summary"].to_pylist() == [each["summary"] for each in records]
        assert (len(empty), pa.table(empty).schema.types) == (0, pa.table(full).schema.types)
    row, event = pa.table(found.events_frame()).to_pylist()[0], found.events[0]
    assert row["changed_at"] == pd.Timestamp(event["changed_at"])
    assert (row["after_level"], row["field"]) == (event["after"]["level"], None)


def test_a_long_scan_draws_a_bar_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "PATIENCE", 0)
    scan(LONG[:60], config())
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    scan(LONG[:60], config())
    assert "Scanning" in capsys.readouterr().err


@pytest.mark.long
def test_memory_does_not_grow_beyond_the_columns_that_are_used():
    def peak(rows):
        numbers = np.arange(rows)
        frame = pd.DataFrame({"ts": numbers // 10, "host": numbers % 10, "cpu": 1.0})
        tracemalloc.start()
        scan(frame, config())
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(100)
    assert peak(1_400_000) - peak(700_000) < 700_000 * 3 * 8
