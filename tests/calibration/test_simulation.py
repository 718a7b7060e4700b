"""The weighted particles against exact answers, and the two commands."""

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from cpmstream.calibration.hazards import Stretch, measure_hazards
from cpmstream.calibration.subjects import SUBJECTS
from cpmstream.cli import app
from cpmstream.detectors.engine import Engine
from cpmstream.detectors.tables import FOLDER, read_table
from cpmstream.errors import UserError


def run(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def test_particles_measure_the_rate_that_counting_gives():
    rng, engine = np.random.default_rng(0), Engine("student", 20_000)
    stretch = Stretch(128, 2200, 2700, 3000, skipped=2000)
    bars = np.array([[engine.threshold(int(t))] for t in stretch.tested])
    weighed = measure_hazards(SUBJECTS["student"], stretch, np.array([20_000.0]), rng, bars).mean()
    state = np.zeros(engine.state_bytes, np.uint8)
    counted = (
        sum(len(engine.advance(state, None, rng.normal(size=10**6))) for _ in range(20)) / 1000
    )
    assert weighed == pytest.approx(counted, rel=0.15)


def test_close_pairs_are_drawn_without_bias():
    previous = np.full(1_000_000, 0.5)
    values, ratios = SUBJECTS["glr"].draw(np.random.default_rng(1), previous, previous > 0)
    assert ratios.mean() == pytest.approx(1, rel=0.002)
    close = ratios * (np.abs(values - previous) < 1e-7)
    assert close.mean() == pytest.approx(2e-7 * stats.norm.pdf(0.5), rel=0.06)


def test_calibrate_rebuilds_a_shipped_table(tmp_path):
    output = run("calibrate", "--method", "Student", "--effort", "0.1", "--out", str(tmp_path))
    assert output.strip().endswith("student.json")
    (ours, our_batch), (shipped, batch) = (
        read_table(f / "student.json") for f in (tmp_path, FOLDER)
    )
    lengths = np.array([60.0, 200, 600, 20_000])
    np.testing.assert_allclose(
        ours.at(128, lengths)[:, 3:], shipped.at(128, lengths)[:, 3:], rtol=0.05
    )
    np.testing.assert_allclose(our_batch.rows[:, :3], batch.rows[:, :3], rtol=0.03)


def test_design_shows_thresholds_and_delays():
    lines = run(
        "design", "--method", "cusum", "--arl0", "500", "--option", "mean=5", "--option", "sd=2"
    )
    rows = {" ".join(line.split()[:3]): line.split()[3:] for line in lines.splitlines()}
    assert "any 5.0707" in rows
    assert float(rows["mean +1 sd"][0]) == pytest.approx(10, rel=0.15)
    assert float(rows["mean +3 sd"][0]) < 3


@pytest.mark.parametrize(
    "arguments",
    [
        ("--method", "fet", "--option", "direction=both", "--arl0", "1e9"),
        ("--method", "exponential"),
        ("--method", "bernoulli-cusum", "--option", "p0=0.3", "--option", "p1=0.1"),
    ],
)
def test_design_plants_changes_that_the_method_can_see(arguments):
    assert run("design", "--runs", "10", *arguments).rstrip().endswith("100%")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("calibrate", "--method", "cusum"), "has no table"),
        (("calibrate", "--out", f"{__file__}/tables"), "Choose another --out"),
        (("design", "--option", "direction"), "NAME=VALUE"),
        (("design", "--option", "window=3"), "no option 'window'"),
        (("design", "--arl0", "5"), "arl0 must be from 100"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(UserError, match=message):
        run(*arguments)
