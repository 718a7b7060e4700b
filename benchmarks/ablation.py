"""F1 on the labelled fleets with each view of the model off, and with its strengths varied.

    CPMSTREAM_DATA=data python -m benchmarks.ablation

The last row scores each fleet under the variant that does best on the other four.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import fleets
from benchmarks.fleets import LABELLED, Host
from benchmarks.tables import print_table
from cpmstream.config import IncidentsConfig
from cpmstream.incidents import records_of
from cpmstream.monitors.test.model import views
from cpmstream.monitors.test.model.constants import Constants

STATISTICS = "JUMP", "LEVEL", "FLOOR", "CEILING", "NOISE", "SWING", "REPEAT"
VARIED = "range_share", "sudden", "memory", "visible", "gross", "noticed"
FACTORS = 0.8, 1.25


def scores(hosts: dict[str, list[Host]], constants: Constants) -> list[float]:
    found = []
    for name, per_day in LABELLED.items():
        config = IncidentsConfig(pages_per_day=per_day, group_by="host")
        records = records_of(config, fleets.findings_of(hosts[name], constants))
        found.append(fleets.score(hosts[name], records).f1)
    return found


def rows(hosts: dict[str, list[Host]]) -> Iterator[tuple[str, list[float]]]:
    usual, chosen = Constants(), views.chosen
    tried = [scores(hosts, usual)]
    yield "As it is", tried[0]
    for name in STATISTICS:
        off = sum(1 << int(at) for at in np.flatnonzero(getattr(views, name) == views.STATISTIC))
        with patch.object(views, "chosen", lambda *given, off=off: chosen(*given) & ~off):
            yield f"Without {name}", scores(hosts, usual)
    for name in VARIED:
        for factor in FACTORS:
            tried.append(scores(hosts, usual._replace(**{name: getattr(usual, name) * factor})))
            yield f"{name} times {factor}", tried[-1]
    table = np.array(tried)
    best = (table.sum(axis=1, keepdims=True) - table).argmax(axis=0)
    yield "Chosen on the other four", table[best, np.arange(len(LABELLED))].tolist()


def main() -> None:
    data = os.environ.get("CPMSTREAM_DATA") or sys.exit("CPMSTREAM_DATA is not set.")
    hosts = {name: [*fleets.labelled(Path(data), name)] for name in LABELLED}
    print_table(
        ["Model", *LABELLED, "Mean"],
        ([name, *(f"{f1:.2f}" for f1 in [*row, np.mean(row)])] for name, row in rows(hosts)),
    )


if __name__ == "__main__":
    main()
