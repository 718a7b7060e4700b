import numpy as np
import pandas as pd
import pytest

from cpmstream import Detector, detect_change_point, detect_change_point_batch, process_stream
from cpmstream.errors import UserError
from tests import naive
from tests.detectors.cases import CPMS, RANK_CPMS, REFERENCE, Case, places

# As printed in Ross (2015).
EXCHANGE_RATE_CHANGES = [765, 797, 2415, 2844, 3585, 4035, 6621, 7090, 7453, 8008, 8339]


@pytest.mark.parametrize("method", REFERENCE)
def test_streams_give_the_changes_of_cpm(method):
    stream = REFERENCE[method]["stream"]
    changes = process_stream(stream["x"], method, stream["arl0"])
    assert [change.change_index for change in changes] == stream["change_points"]
    # Both sets of thresholds are simulated, so a close crossing can fall one observation apart.
    times = [change.detection_index + 1 for change in changes]
    assert times == pytest.approx(stream["detection_times"], abs=1)


@pytest.mark.parametrize("ties", ["random", "midranks"])
def test_the_papers_exchange_rate_changes(data_folder, ties):
    logs = np.log(np.loadtxt(data_folder / "chf-gbp.csv", skiprows=1))
    changes = process_stream(np.diff(logs, prepend=logs[0]), "mood", 5000, 20, ties=ties)
    found = [change.change_index for change in changes]
    assert len(found) == 11
    assert len(set(found) & set(EXCHANGE_RATE_CHANGES)) >= 10


@pytest.mark.parametrize("method", [*CPMS, "cusum", "npsre"])
def test_the_first_change_is_that_of_a_detector(method):
    x = Case(method, {}).series(0, 80, 40)
    result = detect_change_point(x, method, 5000, startup=30)
    assert result.change == process_stream(x, method, 5000, 30)[0]
    assert places([result.change]) == places(Detector(method, 5000, startup=30).update_many(x)[:1])
    assert len(result.statistics) == len(result.thresholds) == result.change.detection_index + 1
    assert (result.statistics[:-1] <= result.thresholds[:-1]).all()
    assert (result.statistics[-1], result.thresholds[-1]) == (
        result.change.statistic,
        result.change.threshold,
    )
    assert (result.statistics[:29] == 0).all()
    assert np.isinf(result.thresholds[:29]).all()


@pytest.mark.parametrize("method", CPMS)
def test_a_batch_places_a_change_and_passes_a_constant(method):
    result = detect_change_point_batch(Case(method, {}).series(1, 170, 30), method, 0.01)
    # Smoothing makes fet late, and bartlett takes the shift in the mean for variance.
    assert abs(result.change_index - 170) <= (20 if method in ("fet", "bartlett") else 3)
    assert result.change_index == np.argmax(result.statistics[:-2]) + 1
    assert result.statistics[result.change_index - 1] > result.threshold
    for n in range(10, 60):
        assert detect_change_point_batch(np.ones(n), method, 0.2).change_index is None


def test_history_is_not_cut_short_in_a_long_array():
    x = np.random.default_rng(2).normal(size=12_000) + np.repeat([0, 0.2], 6000)
    change = detect_change_point(x, "student", 1e7).change
    assert change.detection_index - change.change_index > 500
    assert change.statistic == pytest.approx(
        naive.student(x[: change.detection_index + 1], change.change_index)
    )


@pytest.mark.parametrize("method", RANK_CPMS)
def test_midranks_change_nothing_without_ties(method):
    x = Case(method, {}).series(3, 60, 40)
    assert places(process_stream(x, method, ties="midranks")) == places(process_stream(x, method))


@pytest.mark.parametrize("method", RANK_CPMS)
def test_midranks_ignore_the_order_within_a_side(method):
    x = np.random.default_rng(4).integers(0, 5, 40)
    shuffled = np.concatenate([np.sort(x[:25]), x[25:][::-1]])
    first, second = (detect_change_point_batch(y, method, ties="midranks") for y in (x, shuffled))
    assert first.statistics[24] == pytest.approx(second.statistics[24])
    running = detect_change_point(x, method, None, ties="midranks").statistics
    assert running[-1] == pytest.approx(first.statistics.max())
    if method == "kolmogorov-smirnov":
        assert first.statistics[24] == pytest.approx(naive.kolmogorov_smirnov(x, 25))


@pytest.mark.parametrize(
    "convert",
    [list, tuple, iter, np.float32, np.int16, lambda x: np.repeat(x, 2)[::2],
     lambda x: pd.Series(x, index=np.arange(len(x))[::-1]), lambda x: pd.Series(x, dtype="Int64")],
)  # fmt: skip
def test_any_sequence_of_numbers_will_do(convert):
    x = (100 * Case("student", {}).series(5, 50, 30)).round()
    assert process_stream(convert(x), "student") == process_stream(x, "student")
    assert detect_change_point_batch(convert(x), "student").change_index == 50
    assert Detector("student").update_many(convert(x)) == Detector("student").update_many(x)


@pytest.mark.parametrize("x", [[], [1.0], [1.0, 2.0, 4.0]])
@pytest.mark.parametrize("method", ["lepage", "glr", "student", "exponential", "npsre"])
def test_short_input_has_no_change(x, method):
    assert process_stream(x, method) == []
    result = detect_change_point(x, method)
    assert (result.change, result.statistics.tolist()) == (None, [0.0] * len(x))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: detect_change_point_batch([1.0] * 9, "student"), "needs 10 observations"),
        (lambda: detect_change_point_batch([1.0] * 30, "student", 0.5), "from 0.001 to 0.2"),
        (lambda: detect_change_point_batch([1.0] * 30, "cusum"), "no batch test"),
        (lambda: process_stream([1.0], "student", ties="midranks"), "Leave out ties"),
        (lambda: process_stream([1.0], "mood", ties="midrank"), "Did you mean 'midranks'"),
        (lambda: process_stream([1.0], "mood", None), "arl0 must be a finite number"),
        (lambda: process_stream(np.ones((5, 2)), "mood"), "one flat sequence"),
        (lambda: process_stream(pd.Series([1, None], dtype="Int64"), "mood"), "Observation"),
        (lambda: process_stream(np.ma.array([1, 2], mask=[0, 1]), "mood"), "Observation 1 is nan"),
        (lambda: process_stream([1, -2], "exponential"), "Observation 1 is -2.0.*not negative"),
        (lambda: process_stream([0, 1, 2], "fet"), "Observation 2 is 2.0.*0 or 1"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(UserError, match=message):
        call()
