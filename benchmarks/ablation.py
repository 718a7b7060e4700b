"""The model with each of its mechanisms off in turn, and with its strengths varied.

    CPMSTREAM_DATA=data python -m benchmarks.ablation

The first table has the simulated case that loses most. The second needs the data, and has F1 on the
labelled fleets. Its last row scores each under the variant that does best on the other four.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import fleets, signals
from benchmarks import telemetry_cases as cases
from benchmarks.fleets import LABELLED, Host
from benchmarks.tables import print_table
from cpmstream.config import IncidentsConfig
from cpmstream.incidents import records_of
from cpmstream.monitors.test.model import views
from cpmstream.monitors.test.model.constants import Constants

STATISTICS = "JUMP", "LEVEL", "FLOOR", "CEILING", "NOISE", "SWING", "REPEAT"
VARIED = "range_share", "sudden", "memory", "visible", "gross", "noticed"
FACTORS = 0.8, 1.25
SWITCHED_OFF = {
    "the rank test": Constants(confirmed=0),
    "trends": Constants(trending=2),
    "the allowance for random walks": Constants(unit_root=0),
    "the allowance for heavy tails": Constants(tail=1e9),
    "a coarse view's prior": Constants(prior=0),
}
_CYCLE = partial(signals.cycle, period=288, height=20)
_IDLE_UP = cases.AMONG_BURSTS["Idle level up 12, among tall bursts"]
CHANGES = {
    **cases.CHANGES,
    **cases.AMONG_BURSTS,
    **cases.LASTING,
    "Step of 10, in a daily cycle of 40": cases.Change(
        partial(signals.step, signal=_CYCLE, at=3000, size=10), 3000, 30
    ),
    "Tripled spread, in that cycle": cases.Change(
        lambda rng, n: _CYCLE(rng, n) + 8**0.5 * signals.noise(rng, n) * (np.arange(n) >= 3000),
        *(3000, 60),
    ),
    "That cycle freezes": cases.Change(partial(signals.frozen, signal=_CYCLE, at=3000), 3000, 20),
    "Full level down 12, among deep dips": _IDLE_UP._replace(
        signal=lambda rng, n: -_IDLE_UP.signal(rng, n)
    ),
}
HEALTHY = cases.STATIONARY | cases.TRENDING | cases.SEASONAL | cases.RECURRING
SERIES = 50


def without(statistic: str) -> AbstractContextManager[object]:
    chosen, rows = views.chosen, np.flatnonzero(getattr(views, statistic) == views.STATISTIC)
    off = sum(1 << int(at) for at in rows)
    return patch.object(views, "chosen", lambda *given: chosen(*given) & ~off)


def errors(constants: Constants, **settings: float) -> dict[str, float]:
    """For each case, the misses or false events of a series."""
    watch, found = cases.watcher(constants, **settings), {}
    for name, change in CHANGES.items():
        share = cases.share_found(lambda x: [e.detection_index for e in watch(x)], change, SERIES)
        found[f"Missed: {name}"] = 1 - share
    for name, signal in HEALTHY.items():
        counts = [len(watch(values)) for values in cases.sample(signal, SERIES, 5000)]
        found[f"False in 5,000 points: {name}"] = float(np.mean(counts))
    return found


def losses() -> Iterator[list[str]]:
    usual = errors(Constants())
    for name in STATISTICS:
        with without(name):
            yield [name, *worst(usual, errors(Constants()))]
    for name, constants in SWITCHED_OFF.items():
        yield [name, *worst(usual, errors(constants))]
    strict = (errors(each, arl0=1e9) for each in (Constants(), Constants(certain=1e9)))
    yield ["the cap on thresholds, at `arl0` 1e9", *worst(*strict)]


def worst(usual: dict[str, float], found: dict[str, float]) -> list[str]:
    _, case = max(((found[case] - usual[case]) / (usual[case] + 0.1), case) for case in usual)
    return [case, f"{usual[case]:.2f}", f"{found[case]:.2f}"]


def scores(hosts: dict[str, list[Host]], constants: Constants) -> list[float]:
    found = []
    for name, per_day in LABELLED.items():
        config = IncidentsConfig(pages_per_day=per_day, group_by="host")
        records = records_of(config, fleets.findings_of(hosts[name], constants))
        found.append(fleets.score(hosts[name], records).f1)
    return found


def rows(hosts: dict[str, list[Host]]) -> Iterator[tuple[str, list[float]]]:
    usual = Constants()
    tried = [scores(hosts, usual)]
    yield "As it is", tried[0]
    for name in STATISTICS:
        with without(name):
            yield f"Without {name}", scores(hosts, usual)
    for name in VARIED:
        for factor in FACTORS:
            tried.append(scores(hosts, usual._replace(**{name: getattr(usual, name) * factor})))
            yield f"{name} times {factor}", tried[-1]
    table = np.array(tried)
    best = (table.sum(axis=1, keepdims=True) - table).argmax(axis=0)
    yield "Chosen on the other four", table[best, np.arange(len(LABELLED))].tolist()


def main() -> None:
    print_table(["Without", "The case that loses most", "With", "Without"], losses())
    if not (data := os.environ.get("CPMSTREAM_DATA")):
        return
    hosts = {name: [*fleets.labelled(Path(data), name)] for name in LABELLED}
    print_table(
        ["Model", *LABELLED, "Mean"],
        ([name, *(f"{f1:.2f}" for f1 in [*row, np.mean(row)])] for name, row in rows(hosts)),
    )


if __name__ == "__main__":
    main()
