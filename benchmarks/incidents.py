"""Pages against their budget and against labelled incidents, and the stage's speed and memory.

    python -m benchmarks.incidents [TABLE...]

The servers table needs CPMSTREAM_DATA to name the folder with `servers/` and `water/`.
"""

import os
import sys
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks import fleets
from benchmarks.fleets import START, Host
from benchmarks.tables import print_table
from cpmstream.config import IncidentsConfig, MonitorConfig
from cpmstream.incidents import Stage, records_of
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.finding import HEARTBEAT, SILENT, Finding, pack, unpack
from cpmstream.monitors.observations import MICROSECONDS, Observations

Rows = Iterator[list[object]]
_SCORED = ["Fleet", "Pages a day", "Budget", "Pages", "Found", "False", "F1"]


def scored(name: str, hosts: list[Host], *budgets: float) -> Rows:
    findings = fleets.findings_of(hosts)
    for per_day in budgets:
        config = IncidentsConfig(pages_per_day=per_day, group_by="host")
        score = fleets.score(hosts, records_of(config, findings))
        row = [name, per_day, round(per_day * max(score.days, 1)), score.pages]
        found = [f"{score.found} of {score.labelled}", score.false, f"{score.f1:.2f}"]
        yield row + found * bool(score.labelled)


def servers() -> None:
    if not (data := os.environ.get("CPMSTREAM_DATA")):
        print("\nSkipped the servers: CPMSTREAM_DATA is not set.")
        return
    budgets = fleets.LABELLED.items()
    sets = ((name, [*fleets.labelled(Path(data), name)], per_day) for name, per_day in budgets)
    print_table(_SCORED, (row for each in sets for row in scored(*each)))


def mixed() -> None:
    def rows() -> Rows:
        for seed in (2, 3):
            yield from scored(f"1,000 hosts, seed {seed}", fleets.mixed(seed), 5, 1, 20)
        yield from scored("100 hosts, hourly", fleets.mixed(4, 10, 1, 3600), 0.2)
        yield from scored("100 hosts, every 10 s", fleets.mixed(5, 10, 1, 10), 40)

    print_table(_SCORED, rows())


def quiet() -> None:
    cases = [("normal", 1000, 1, 300, 6000), ("heavy", 1000, 1, 300, 6000)]
    cases += [("normal", 50, 20, 60, 6000), ("heavy", 50, 20, 300, 6000)]
    cases += [("normal", 20_000, 1, 300, 600), ("normal", 1, 1, 60, 100_000)]
    name = "{}: {:,} hosts of {} series, every {} s".format
    print_table(_SCORED[:4], (r for c in cases for r in scored(name(*c), fleets.quiet(*c), 2)))


def million() -> None:
    """An hour of a million mixed series at a point a minute, as copies of 1,000 at other times."""
    hour, findings = 3600 * MICROSECONDS, []
    for finding in fleets.findings_of(fleets.mixed(6, stepped=0, pace=60)):
        # Its hours, from the young series to the mature, are laid over each other ten times.
        shift = (finding.time // hour - START * MICROSECONDS // hour) * hour
        for copy in range(10):
            host = f"{finding.series.decode()}-{shift // hour}-{copy}"
            labels = {"host": host, "site": str(len(findings) % 100)} if finding.labels else {}
            moved = replace(finding, time=finding.time - shift + copy, began=finding.began - shift)
            findings.append(replace(moved, series=host.encode(), labels=labels, keyed=1))
    findings.sort(key=lambda finding: finding.time)
    blocks = [pack(findings[at : at + 1000]) for at in range(0, len(findings), 1000)]
    stage, began, most = Stage(IncidentsConfig()), time.process_time(), 0
    for block in blocks:
        stage.take(unpack(block))
        _save(stage)
        most = max(most, stage.memory_bytes)
    took, size = time.process_time() - began, sum(map(len, blocks))
    row = [f"{len(findings) / 3600:,.0f}", size // len(findings), f"{len(findings) / took:,.0f}"]
    header = ["Findings a second", "Bytes a finding", "The stage can take", "MB held"]
    print_table(header, [[*row, most // 10**6]])


def storm() -> None:
    def findings(kind: int, at: int) -> Iterator[Finding]:
        for n in range(100_000):
            key, when = f"device-{n}", (START + at) * MICROSECONDS
            labels, words = {"device": key, "site": "north"}, f"m of {key} has sent nothing"
            fields = (when, kind, "m", key.encode(), key, labels, 1, None, when)
            yield Finding(*fields, strength=6, summary=words, event="0" * 16, gross=True)

    def run() -> list[bytes]:
        stage = Stage(IncidentsConfig())
        stage.take(findings(HEARTBEAT, 0))
        records = stage.take(findings(SILENT, 3600)) + stage.finish()
        _save(stage)
        return [record.to_json() for record in records]

    began = time.process_time()
    records, took = run(), time.process_time() - began
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1] // 10**6
    tracemalloc.stop()
    row = [len(records), f"{max(map(len, records)):,}", f"{took:.1f}", peak]
    print_table(["Records", "Bytes of the largest", "Seconds", "Peak MB"], [row])


def cost() -> None:
    """Of a monitor alone, over 10,000 series that take turns."""
    keys, rows = [b"%d" % n for n in range(10_000)], np.arange(10_000)
    sets = [SeriesSet(Monitor(MonitorConfig(name="m"), findings)) for findings in (False, True)]
    rng, took = np.random.default_rng(0), [0.0, 0.0]
    for turn in range(500):
        times = np.full(len(keys), (START + 60 * turn) * MICROSECONDS)
        batch = Observations(keys, rng.normal(size=len(keys)), times, rows)
        for which, series in enumerate(sets):
            began = time.process_time()
            series.apply(batch)
            series.take_findings()
            took[which] += (time.process_time() - began) * (turn >= 300)
    print_table(
        ["Findings", "Bytes a series", "ns a point"],
        (
            [s.monitor.findings, s.monitor.state_bytes, round(t * 500)]
            for s, t in zip(sets, took, strict=True)
        ),
    )


def _save(stage: Stage) -> None:
    for _ in stage.changes():
        pass
    stage.mark_saved()


TABLES = {table.__name__: table for table in (servers, mixed, quiet, million, storm, cost)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or TABLES:
        TABLES[chosen]()
