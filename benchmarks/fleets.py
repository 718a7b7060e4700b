"""Fleets with labelled incidents, and the scoring of pages against those."""

import csv
import json
import lzma
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.signals import Floats
from cpmstream.config import MonitorConfig
from cpmstream.incidents import IncidentRecord
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.finding import Finding
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.monitors.test.model.constants import Constants

START = 1_767_225_600
SLACK = 12  # points after an incident's end, in which a page still belongs to it


class Host(NamedTuple):
    name: str
    seconds: Floats
    metrics: Floats
    """A row for each."""
    incidents: list[tuple[float, float]]
    labelled_from: float = 0


class Score(NamedTuple):
    pages: int
    days: float
    found: int
    labelled: int
    false: int

    @property
    def f1(self) -> float:
        return 2 * self.found / max(self.found + self.false + self.labelled, 1)


def _wander(rng: Generator, n: int, memory: float) -> Floats:
    weights = memory ** np.arange(500) * np.sqrt(1 - memory**2)
    return np.convolve(rng.normal(size=n + 499), weights, "valid")


def _switch(rng: Generator, n: int, off: int, on: int, low: float, high: float) -> Floats:
    lengths = rng.geometric([1 / off, 1 / on], (n, 2)).ravel()
    heights = np.column_stack([np.zeros(n), rng.uniform(low, high, n)]).ravel()
    return heights[np.searchsorted(np.cumsum(lengths), np.arange(n), "right")] + rng.normal(size=n)


def _day(rng: Generator, n: int) -> Floats:
    return (np.arange(n) / 288 + rng.random()) % 1


SHAPES: dict[str, Callable[[Generator, int], Floats]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "heavy": lambda rng, n: rng.standard_t(2, n),
    "smooth": lambda rng, n: _wander(rng, n, 0.9),
    "slow": lambda rng, n: _wander(rng, n, 0.98),
    "bursts": lambda rng, n: _switch(rng, n, 200, 10, 5, 40),
    "on-off": lambda rng, n: _switch(rng, n, 200, 200, 10, 10),
    "daily": lambda rng, n: 10 * np.sin(2 * np.pi * _day(rng, n)) + _wander(rng, n, 0.5),
    "job": lambda rng, n: 20.0 * (_day(rng, n) < 15 / 288) + rng.normal(size=n),
    "saw": lambda rng, n: np.arange(n) * rng.uniform(0.3, 0.6) % 20 + rng.normal(size=n),
    "sparse": lambda rng, n: rng.poisson(0.1, n).astype(float),
}


def mixed(seed: int, each: int = 100, stepped: int = 4, pace: float = 300) -> list[Host]:
    """Hosts of one series. Some of each shape take a lasting step of 1.5 times their range."""
    rng, points, hosts = np.random.default_rng(seed), 6000, []
    seconds = START + pace * np.arange(points)
    for shape, make in SHAPES.items():
        for number in range(each):
            values, at = make(rng, points), int(rng.integers(2000, points - 200))
            if number < stepped:
                values[at:] += rng.choice([-1.5, 1.5]) * np.ptp(
                    np.quantile(values[:at], [0.01, 0.99])
                )
            steps = [(seconds[at], seconds[at + 100])] if number < stepped else []
            hosts.append(Host(f"{shape}-{number}", seconds, values[None], steps))
    return hosts


def quiet(shape: str, hosts: int, metrics: int, pace: float, points: int) -> list[Host]:
    rng, seconds = np.random.default_rng(0), START + pace * np.arange(points)
    return [
        Host(str(n), seconds, SHAPES[shape](rng, metrics * points).reshape(metrics, -1), [])
        for n in range(hosts)
    ]


LABELLED = {"asd": 5, "smd": 4, "jumpstarter": 4.6, "mscloud": 3.6, "batadal": 0.045}
"""The fleets that others labelled, and the pages a day that each is given."""


def labelled(data: Path, fleet: str) -> Iterator[Host]:
    [folder] = data.glob(f"*/{fleet}")
    for name, labels in json.loads((folder / "labels.json").read_text()).items():
        with lzma.open(folder / f"{name}.csv.xz", "rt") as lines:
            at = next(csv.reader(lines)).index("time")
            table = np.loadtxt(lines, delimiter=",", converters=lambda cell: float(cell or "nan")).T
        yield Host(
            name, table[at], np.delete(table, at, 0), labels["incidents"], labels["labelled_from"]
        )


def findings_of(hosts: list[Host], constants: Constants | None = None) -> list[Finding]:
    """Under a monitor at its defaults, in order of time."""
    config = MonitorConfig(name="m", key=["host", "metric"], time="time")
    monitor = Monitor(config, findings=True, constants=constants)
    findings = []
    for host in hosts:
        series, times = SeriesSet(monitor), (host.seconds * MICROSECONDS).astype(np.int64)
        for number, values in enumerate(host.metrics):
            rows = np.flatnonzero(~np.isnan(values))
            keys = [f"{host.name}|{number}".encode()] * len(rows)
            series.apply(Observations(keys, values[rows], times[rows], rows))
        findings += series.take_findings()
    return sorted(findings, key=lambda finding: finding.time)


def score(hosts: list[Host], records: list[IncidentRecord]) -> Score:
    """Each host that a page names counts once, at the time when it is first named."""
    named: dict[tuple[str, str], float] = {}
    for record in records:
        for group in record.groups if record.page else []:
            named.setdefault(
                (record.id, group["host"]), datetime.fromisoformat(record.at).timestamp()
            )
    by_name, found, false = {host.name: host for host in hosts}, set(), 0
    for (_, name), time in named.items():
        host = by_name[name]
        if time >= host.labelled_from:
            slack = SLACK * (host.seconds[1] - host.seconds[0])
            hits = {(name, start) for start, end in host.incidents if start <= time <= end + slack}
            found, false = found | hits, false + (not hits)
    days = np.ptp([host.seconds[end] for host in hosts for end in (0, -1)]) / 86_400
    labelled = sum(len(host.incidents) for host in hosts)
    return Score(len({incident for incident, _ in named}), days, len(found), labelled, false)
