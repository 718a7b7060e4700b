"""Simulate the tables of some methods, and write them."""

import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cpmstream.calibration.batch import LENGTHS, simulate_batch
from cpmstream.calibration.sequential import ROUNDS, simulate_table, stretches
from cpmstream.calibration.subjects import SUBJECTS
from cpmstream.detectors.registry import find_method
from cpmstream.detectors.tables import write_table
from cpmstream.errors import UserError


def table_names(methods: list[str]) -> list[str]:
    """The tables of these methods, or all if none is given."""
    chosen = [find_method(name) for name in methods]
    for method in chosen:
        if not method.is_cpm:
            raise UserError(f"Method {method.name} has no table: its threshold is computed.")
    names = {method.name for method in chosen}
    return [name for name, subject in SUBJECTS.items() if subject.method in names or not names]


def step_count(name: str) -> int:
    """How often `rebuild` reports progress for this table."""
    return len(ROUNDS) * len(stretches(SUBJECTS[name], 1)) + len(LENGTHS)


def rebuild(name: str, folder: Path, effort: float, seed: int, done: Callable[[], None]) -> Path:
    subject, path = SUBJECTS[name], folder / f"{name}.json"
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    effort *= subject.effort
    table = simulate_table(subject, effort, rng, done)
    write_table(path, table, simulate_batch(subject, effort, rng, done))
    return path
