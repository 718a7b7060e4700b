"""False events and power of the default monitors, beside the plain CPM and river.

    python -m benchmarks.telemetry

The CloudWatch table needs CPMSTREAM_DATA to name the folder with `cloudwatch/`.
"""

import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from river import drift

from benchmarks import telemetry_cases as cases
from benchmarks.signals import Floats, Signal
from benchmarks.tables import print_table

Alarms = Callable[[Floats], list[int]]

ARL0 = 5000
RIVER = {
    "ADWIN": drift.ADWIN,
    "PageHinkley": drift.PageHinkley,
    "KSWIN": lambda: drift.KSWIN(seed=0),
}


def ours(**settings: Any) -> Alarms:
    watch = cases.watcher(**settings)
    return lambda values: [event.detection_index or 0 for event in watch(values)]


def rivers(name: str) -> Alarms:
    def alarms(values: Floats) -> list[int]:
        detector, found = RIVER[name](), []
        for index, value in enumerate(values.tolist()):
            detector.update(value)
            if detector.drift_detected:
                found.append(index)
        return found

    return alarms


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    print(f"\n### {title}")
    print_table(header, rows)


def cloudwatch(folder: Path) -> None:
    steps = json.loads((folder / "cloudwatch-steps.json").read_text())
    series = {
        path.stem: np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
        for path in sorted((folder / "cloudwatch").glob("*.csv"))
    }
    detectors = {
        "Default monitor": ours(arl0=10_000),
        "Plain CPM": ours(arl0=10_000, learn_dependence=False),
        **{name: rivers(name) for name in RIVER},
    }

    def row(name: str, alarms: Alarms) -> list[object]:
        found = {key: alarms(values) for key, values in series.items()}
        waits = [
            [i - at for i in found[key] if 0 <= i - at < 60] for key in steps for at in steps[key]
        ]
        delays = [min(wait) for wait in waits if wait]
        return [name, sum(map(len, found.values())), len(delays), f"{np.median(delays):g}"]

    header = ["Detector", "Events", "Steps with an alarm within 60 points", "Median delay"]
    table("CloudWatch, `arl0` 10,000", header, (row(*item) for item in detectors.items()))


def rate(alarms: Alarms, signal: Signal, count: int, length: int) -> str:
    total = sum(len(alarms(values)) for values in cases.sample(signal, count, length))
    return f"{total * ARL0 / (count * length):.2f}"


def false_events() -> None:
    def row(name: str, signal: Signal, **settings: Any) -> list[str]:
        default, plain = (ours(arl0=ARL0, learn_dependence=on, **settings) for on in (True, False))
        peers = [rate(rivers(peer), signal, 20, 5000) for peer in ("ADWIN", "PageHinkley")]
        own = [rate(default, signal, 200, 5000), rate(default, signal, 20, 50_000)]
        return [name, *own, rate(plain, signal, 200, 5000), *peers]

    rows = [row(*case) for case in (cases.STATIONARY | cases.TRENDING).items()]
    rows += [row(f"{name}, `season` set", s, season="1d") for name, s in cases.SEASONAL.items()]
    rows += [row(f"{name}, no `season`", signal) for name, signal in cases.SEASONAL.items()]
    rows += [row(*case) for case in cases.RECURRING.items()]
    header = ["Series", "First 5,000", "First 50,000", "Plain CPM", "ADWIN", "PageHinkley"]
    table("Events per 5,000 points of stable series, `arl0` 5,000", header, rows)


def strict_budgets() -> None:
    def count(alarms: Alarms, signal: Signal) -> int:
        return sum(len(alarms(values)) for values in cases.sample(signal, 1000, 5000))

    signals = {name: cases.STATIONARY[name] for name in ("Independent", "AR(0.5)", "AR(0.9)")}
    signals["Bursts"] = cases.RECURRING["Bursts of mean length 10"]
    rows = (
        [f"{arl0:g}", f"{5e6 / arl0:g}", *(count(ours(arl0=arl0), s) for s in signals.values())]
        for arl0 in (1e5, 1e7, 1e9)
    )
    table("Events in the first 5,000 points of 1,000 series", ["`arl0`", "Budget", *signals], rows)


def power() -> None:
    rates = (5000, 1e5, 1e7, 1e9, 1e10)
    detectors = [(ours(arl0=arl0), 1000) for arl0 in rates]
    detectors += [(rivers("ADWIN"), 100), (rivers("PageHinkley"), 100)]
    rows = (
        [name, change.within, *(f"{cases.share_found(d, change, n):.0%}" for d, n in detectors)]
        for name, change in (cases.CHANGES | cases.AMONG_BURSTS).items()
    )
    header = ["Change", "Within", *(f"{arl0:g}" for arl0 in rates), "ADWIN", "PageHinkley"]
    table("Series in which the change is found, by `arl0`", header, rows)


def bends() -> None:
    watchers = [cases.watcher(arl0=arl0) for arl0 in (ARL0, 1e5)]
    rows = (
        [name, *(f"{cases.share_with_one_event(watch, bend, 1000):.0%}" for watch in watchers)]
        for name, bend in (cases.CLEAR_BENDS | cases.GENTLE_BENDS).items()
    )
    table("Changes of slope that give one well-placed event", ["Slope", "5000", "100000"], rows)


def arrivals() -> None:
    default, plain = (ours(kind="arrivals", arl0=ARL0, learn_dependence=on) for on in (True, False))
    strict = ours(kind="arrivals")

    def row(name: str, gaps: Signal) -> list[str]:
        rates = [(default, 200, 5000), (default, 20, 50_000), (plain, 200, 5000)]
        changes = [
            cases.slowing(gaps, factor, at) for factor, at in ((10, 50), (3, 3000), (10, 3000))
        ]
        return [
            name,
            *(rate(alarms, gaps, count, length) for alarms, count, length in rates),
            *(f"{cases.share_found(strict, change, 200):.0%}" for change in changes),
        ]

    header = ["Gaps", "First 5,000", "First 50,000", "Plain CPM"]
    header += ["10 times slower after 50", "3 times after 3,000", "10 times after 3,000"]
    table("Arrivals", header, (row(*case) for case in cases.GAPS.items()))


if __name__ == "__main__":
    if folder := os.environ.get("CPMSTREAM_DATA"):
        cloudwatch(Path(folder))
    false_events()
    strict_budgets()
    power()
    bends()
    arrivals()
