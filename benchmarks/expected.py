"""What `peers` and `given` do to the pages of two labelled fleets. Needs `CPMSTREAM_DATA`."""

import lzma
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from benchmarks.fleets import LABELLED, Host, Score, labelled, score
from benchmarks.tables import print_table
from cpmstream.config import IncidentsConfig, MonitorConfig
from cpmstream.files.chunk import Chunk, Share
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.replay.engine import Replay

_PLANT = (
    [f"L_T{n}" for n in range(1, 8)] + [f"S_PU{n}" for n in (1, 2, 4, 6, 7, 8, 10, 11)] + ["S_V2"]
)
"""The tanks' levels and the switches that are ever used, which settle the flows and pressures."""


def readings(hosts: list[Host], metrics: list[int], drivers: list[int]) -> Observations:
    pieces = []
    for host in hosts:
        times = (host.seconds * MICROSECONDS).astype(np.int64)
        given = host.metrics[drivers].T if drivers else None
        for metric in metrics:
            keys = [f"{host.name}|{metric}".encode()] * len(times)
            pieces.append(Observations(keys, host.metrics[metric], times, times, vectors=given))
    whole = Observations.joined(pieces)
    return whole.take(np.argsort(whole.times, kind="stable"))


def scored(
    hosts: list[Host], per_day: float, *monitors: tuple[dict[str, Any], Observations]
) -> Score:
    """A page for a group's own level names no host, so it is neither right nor wrong."""
    configs = [
        MonitorConfig(name=str(number), key=["host", "metric"], time="time", **settings)
        for number, (settings, _) in enumerate(monitors)
    ]
    engine = Replay(configs, False, IncidentsConfig(group_by=["host"], pages_per_day=per_day))
    shares = [Share(str(number), None, each) for number, (_, each) in enumerate(monitors)]
    engine.apply(Chunk(shares, [], dict, "", 1.0))
    engine.finish()
    known = {host.name for host in hosts}
    records = [
        replace(r, groups=[g for g in r.groups if g.get("host") in known]) for r in engine.incidents
    ]
    return score(hosts, records)


def main(data: Path) -> None:
    scores = {}
    hosts = list(labelled(data, "mscloud"))
    for transform in "none", "log":
        for peers in False, True:
            monitor = {"transform": transform, "peers": peers}, readings(hosts, [0], [])
            name = "mscloud" + ", log" * (transform == "log") + ", peers" * peers
            scores[name] = scored(hosts, LABELLED["mscloud"], monitor)

    hosts, per_day = list(labelled(data, "batadal")), LABELLED["batadal"]
    with lzma.open(data / "water/batadal/ctown.csv.xz", "rt") as lines:
        names = next(lines).strip().split(",")[1:]
    driven = [number for number, name in enumerate(names) if name[0] in "FP"]
    others = {}, readings(hosts, [n for n in range(len(names)) if n not in driven], [])
    scores["batadal"] = scored(hosts, per_day, others, ({}, readings(hosts, driven, [])))
    given = {"given": _PLANT}, readings(hosts, driven, list(map(names.index, _PLANT)))
    scores["batadal, given"] = scored(hosts, per_day, others, given)
    print_table(
        ["Fleet", "Pages", "Found", "False", "F1"],
        [
            [name, s.pages, f"{s.found} of {s.labelled}", s.false, f"{s.f1:.2f}"]
            for name, s in scores.items()
        ],
    )


if __name__ == "__main__":
    if not (folder := os.environ.get("CPMSTREAM_DATA")):
        sys.exit(print("Skipped: CPMSTREAM_DATA names no folder with the labelled fleets."))
    main(Path(folder))
