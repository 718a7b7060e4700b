"""The shipped tables: against cpm 2.3, and against what they promise."""

import numpy as np
import pytest

from benchmarks.delays import FULL_HISTORY
from benchmarks.delays import REFERENCE as DELAYS
from benchmarks.false_alarms import COMPUTED
from cpmstream import Detector, detect_change_point_batch, get_batch_threshold
from cpmstream.calibration.subjects import SUBJECTS, stable_data
from cpmstream.detectors.engine import Engine
from cpmstream.detectors.kernels.lookup import LENGTHS, LOG_ARL0S, threshold
from cpmstream.detectors.registry import METHODS
from cpmstream.detectors.tables import FOLDER
from tests.detectors.cases import CPMS, RANK_CPMS, REFERENCE, rate_ratio

QUADRATIC = ("kolmogorov-smirnov", "cramer-von-mises")
LONG, BOTH_WAYS = pytest.mark.long, {"smoothing": 0.3, "direction": "both"}


def assert_near(method, ours, theirs):
    if method == "fet":
        assert 1 - ours == pytest.approx(1 - theirs, rel=0.2)
    else:
        assert ours == pytest.approx(theirs, rel=0.03)


def alarm_ratio(method, arl0, x, **settings):
    return len(Detector(method, arl0, **settings).update_many(x)) * arl0 / len(x)


@pytest.mark.parametrize("method", REFERENCE)
def test_sequential_thresholds_are_near_those_of_cpm(method):
    for arl0, by_length in REFERENCE[method]["thresholds"].items():
        engine = Engine(method, int(arl0), window=1000)
        for t, theirs in by_length.items():
            assert_near(method, engine.threshold(int(t)), theirs)


@pytest.mark.parametrize("method", REFERENCE)
def test_batch_thresholds_are_near_those_of_cpm(method):
    for alpha, by_length in REFERENCE[method]["batch_thresholds"].items():
        for n, theirs in by_length.items():
            result = detect_change_point_batch(np.ones(int(n)), method, float(alpha))
            assert_near(method, result.threshold, theirs)
            assert get_batch_threshold(method, float(alpha), int(n)) == result.threshold


def test_there_is_one_file_for_each_table():
    assert {path.stem for path in FOLDER.iterdir()} == set(SUBJECTS)
    assert {subject.method for subject in SUBJECTS.values()} == set(CPMS)


@pytest.mark.parametrize("name", SUBJECTS)
def test_thresholds_rise_with_arl0_at_any_window(name):
    for window in (20, 70, 128, 300, 100_000):
        table = SUBJECTS[name].plan(window).thresholds(window, 20, LOG_ARL0S)
        assert np.isfinite(table).all()
        assert (np.diff(table, axis=1) >= 0).all()
        assert (table[:, -1] > table[:, 0]).all()


def test_the_look_up_interpolates_and_stops_at_the_edges():
    table = LENGTHS[:, None] + 100 * LOG_ARL0S
    assert threshold(table, 1234, 9.5) == pytest.approx(1234 + 950)
    assert threshold(table, 1, -np.inf) == threshold(table, 1, np.nan) == table[0, 0]
    assert threshold(table, 2**40, np.inf) == table[-1, -1]


@pytest.mark.parametrize("name", SUBJECTS)
def test_the_long_run_rate_is_the_nominal(name):
    subject, count = SUBJECTS[name], 250_000 if name in QUADRATIC else 500_000
    x = stable_data(METHODS[subject.method].data, np.random.default_rng(0), count)
    assert 0.85 < alarm_ratio(subject.method, 500, x, **subject.options) < 1.15


@pytest.mark.parametrize("method", ["student", "fet", "lepage"])
@pytest.mark.parametrize("settings", [{}, {"window": 30}, {"startup": 300}], ids=str)
def test_the_rate_holds_for_other_settings(method, settings):
    x = stable_data(METHODS[method].data, np.random.default_rng(1), 3_000_000)
    assert 0.85 < alarm_ratio(method, 5000, x, **settings) < 1.15


@pytest.mark.parametrize(
    ("window", "options"),
    [(21, {}), pytest.param(24, {}, marks=LONG), pytest.param(22, BOTH_WAYS, marks=LONG)],
)
def test_fet_holds_its_rate_in_a_short_window(window, options):
    x = stable_data("binary", np.random.default_rng(5), 5_000_000)
    assert 0.85 < alarm_ratio("fet", 5000, x, window=window, **options) < 1.12


@pytest.mark.parametrize("method", [name for name in RANK_CPMS if name not in QUADRATIC])
def test_rank_methods_keep_the_rate_on_any_distribution(method):
    x = np.random.default_rng(2).standard_cauchy(500_000)
    assert 0.85 < alarm_ratio(method, 500, x) < 1.15
    assert alarm_ratio(method, 500, x.round()) < 1.15


@pytest.mark.long
@pytest.mark.parametrize("method", CPMS)
@pytest.mark.parametrize(("arl0", "nominal", "slack"), [(5000, 1000, 0.15), (100_000, 200, 0.3)])
def test_the_rate_holds_at_large_arl0(method, arl0, nominal, slack):
    x = stable_data(METHODS[method].data, np.random.default_rng(3), arl0 * nominal)
    assert alarm_ratio(method, arl0, x) == pytest.approx(1, abs=slack)


@pytest.mark.long
@pytest.mark.parametrize(("method", "options"), COMPUTED)
def test_computed_thresholds_hold_at_large_arl0(method, options):
    assert rate_ratio(method, 100_000, 200, **options) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("method", "n", "alpha"), [("mood", 33, 0.15), ("student", 5000, 0.2), ("glr", 150, 0.07)]
)
def test_the_batch_test_has_its_size(method, n, alpha):
    samples = np.random.default_rng(4).normal(size=(1500, n))
    found = [detect_change_point_batch(x, method, alpha).change_index for x in samples]
    assert np.mean([index is not None for index in found]) == pytest.approx(alpha, rel=0.25)


@pytest.mark.parametrize(
    "figure",
    # No symmetric Kolmogorov-Smirnov test reaches cpm's figure: see docs/calibration.md.
    [figure for figure in DELAYS if figure.method != "kolmogorov-smirnov"],
    ids=lambda figure: f"{figure.method} {figure.scenario.name}",
)
@pytest.mark.parametrize("window", [128, pytest.param(FULL_HISTORY, marks=pytest.mark.long)])
def test_delays_are_within_7_percent_of_the_published(figure, window):
    assert figure.delay(window, 3000) == pytest.approx(figure.published, rel=0.07)
