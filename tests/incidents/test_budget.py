import numpy as np
import pytest

from cpmstream.monitors.signs.sign import ODD
from tests.incidents.made import DAY, HOUR, pages, roll, run, seconds, sign, stories


def hourly(strengths):
    return roll(1) + [sign((n + 1) * HOUR, ODD, n, float(each)) for n, each in enumerate(strengths)]


@pytest.mark.parametrize("per_day", [0.2, 1, 5])
@pytest.mark.parametrize("shape", ["random", "equal", "rising"])
def test_the_budget_holds_from_the_first_day(per_day, shape):
    strengths = {
        "random": np.random.default_rng(0).uniform(4, 7.5, 480),
        "equal": [6] * 480,
        "rising": np.linspace(3, 30, 480),
    }
    records = run(hourly(strengths[shape]), pages_per_day=per_day)
    times = sorted(map(seconds, pages(records)))
    assert times
    assert len(stories(records)) == 480
    for count, time in enumerate(times, 1):
        assert count <= max(1, per_day, per_day * time / DAY)


def test_pages_go_to_the_top():
    strengths = np.random.default_rng(1).uniform(3, 13, 720)
    scores = [page.score for page in pages(run(hourly(strengths))) if seconds(page) > 5 * DAY]
    assert len(scores) > 25
    assert min(scores) > 11


@pytest.mark.parametrize(("strength", "paged"), [(11, False), (12, True)])
def test_twice_the_highest_score_pages_beyond_the_budget(strength, paged):
    *_, story = stories(run(hourly([6, 6, 6, strength])))
    assert story[0].page == paged
    assert story[0].budget.left == -paged


def test_a_disaster_sets_the_bar_for_fourteen_days():
    signs = [sign(0, ODD, 0, 50), *(sign(day * DAY, ODD, day, 1) for day in range(1, 20))]
    for day in (10, 16):
        signs += [
            sign(day * DAY + n * HOUR, ODD, 100 * day + n, s)
            for n, s in enumerate([4, 4.5, 5, 5.5, 20])
        ]
    found = [story[0] for story in stories(run(signs, pages_per_day=1)) if story[0].score == 20]
    assert [record.page for record in found] == [False, False]
    signs[-1] = sign(16 * DAY + 4 * HOUR, ODD, 9999, 40)
    assert pages(run(signs, pages_per_day=1))[-1].score == 40


def test_a_clock_from_1970_saves_up_no_pages():
    signs = [sign(-50 * 365 * DAY, ODD, 99, 1), *hourly(np.linspace(4, 7, 20))]
    assert len(pages(run(signs))) == 2
