"""How fast `scan` and `Pipeline` go at a default monitor, and how much memory `scan` adds."""

import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import cpmstream

ROWS = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdecimal() else 2_000_000
MONITOR = {"name": "cpu", "key": "host", "value": "cpu", "time": "ts"}


def long_frame(rows, hosts):
    numbers = np.arange(rows)
    names = np.array([f"host-{number}" for number in range(hosts)], object)
    return pd.DataFrame(
        {
            "ts": pd.to_datetime(1_700_000_000 + 60 * (numbers // hosts), unit="s", utc=True),
            "host": names[numbers % hosts],
            "cpu": np.random.default_rng(0).normal(50, 1, rows),
        }
    )


def scanning(frame, **settings):
    return lambda: cpmstream.scan(frame, {"monitor": [MONITOR | settings]})


def timed(title, count, work):
    """The best of three."""
    runs = []
    for _ in range(3):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        runs.append((time.perf_counter() - wall, time.process_time() - cpu))
    wall, cpu = map(min, zip(*runs, strict=True))
    print(f"| {title} | {count / wall:,.0f} | {count / cpu:,.0f} |", flush=True)


def main():
    frame = long_frame(ROWS, 100)
    scanning(frame[:10_000])()
    wide = frame.pivot(index="ts", columns="host", values="cpu")
    few = frame[: ROWS // 10]
    records = few.assign(ts=few.ts.astype("int64")).to_dict("records")
    print("| Input | Readings a second | A second of CPU |\n|---|---|---|")
    timed("pandas, 100 keys", ROWS, scanning(frame))
    timed("Polars", ROWS, scanning(pl.from_pandas(frame)))
    timed("Arrow", ROWS, scanning(pa.table(frame)))
    timed("pandas, 10,000 keys", ROWS, scanning(long_frame(ROWS, 10_000)))
    timed("pandas, one series after another", ROWS, scanning(frame.sort_values(["host", "ts"])))
    timed("pandas, 100 columns", ROWS, scanning(wide, key=None, value="*"))
    timed("pandas, a function as value", len(few), scanning(few, value=lambda row: row["cpu"]))
    config = {"monitor": [MONITOR]}
    timed("Pipeline, dicts", len(few), lambda: cpmstream.Pipeline(config).process(records))

    print("\n| Rows | The columns | Added at the peak |\n|---|---|---|")
    for rows in (ROWS, 4 * ROWS):
        frame = long_frame(rows, 100)
        before = pa.total_allocated_bytes()
        tracemalloc.start()
        scanning(frame)()
        peak = tracemalloc.get_traced_memory()[1] + pa.total_allocated_bytes() - before
        tracemalloc.stop()
        size = frame.memory_usage(deep=True).sum()
        print(f"| {rows:,} | {size / 1e6:.0f} MB | {peak / 1e6:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
