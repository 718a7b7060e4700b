"""The tables that `cpmstream design` prints."""

import numpy as np
from rich.console import Console
from rich.progress import track
from rich.table import Table

from cpmstream.calibration.delays import simulate_delays, usual_scenarios
from cpmstream.detectors.engine import Engine

_LIMIT = 1000  # changed observations, after which a run counts as a miss
_STABLE = 300


def threshold_table(engine: Engine) -> Table:
    table = Table("Observations since the restart", "Threshold", box=None)
    lengths = (engine.first_test, 50, 100, 500, 10_000) if engine.is_cpm else (engine.first_test,)
    for length in sorted({max(length, engine.first_test) for length in lengths}):
        bar = engine.threshold(length)
        near_one = engine.plan.scale == "probability" and bar > 0.9999
        table.add_row(
            f"{length:,}" if engine.is_cpm else "any",
            f"1 - {1 - bar:.2g}" if near_one else f"{bar:.5g}",
        )
    return table


def delay_table(engine: Engine, runs: int) -> Table:
    stable = int(min(_STABLE, engine.arl0 / 2))
    table = Table(
        f"Change after {stable:,} observations",
        "Mean delay",
        "Median",
        f"Found within {_LIMIT:,}",
        box=None,
    )
    errors = Console(stderr=True)
    scenarios = usual_scenarios(engine)
    for scenario in track(
        scenarios, "Simulating", console=errors, transient=True, disable=not errors.is_terminal
    ):
        delays = simulate_delays(engine, scenario, stable, runs, _LIMIT)
        found, median = np.isfinite(delays).mean(), np.median(delays)
        mean = np.minimum(delays, _LIMIT).mean()
        table.add_row(
            scenario.name,
            f"{mean:.1f}" if found == 1 else f"over {mean:.0f}",
            f"{median:.0f}" if median <= _LIMIT else f"over {_LIMIT:,}",
            f"{found:.0%}",
        )
    return table
