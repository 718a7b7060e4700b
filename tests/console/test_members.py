"""What an incident's page says and draws of each of its series."""

import pytest

from tests.console.made import excursion, member, record, silence, step
from tests.console.served import START, Served, plots, texts

FAULT = step("a", 100, 20, 60)
SPREAD = {"aspect": "spread", "after": {"level": 20, "spread": 3}}


def page_of(events, members, closed=None, status="recovered", **settings):
    with Served({"name": "temperature"} | settings, incidents={}) as console:
        console.add(*events, record("i", 101, members))
        if closed:
            console.add(record("i", closed, members, status=status))
        return console.page("/incidents/i"), console.page("/?range=all")


def minute(time):
    return (time / 1000 - START) / 60


def wobbles(count):
    return [step("a", 110 + n, 60 + n % 2, 61 - n % 2) for n in range(count)]


@pytest.mark.parametrize(
    ("events", "named", "closed", "back"),
    [
        pytest.param(excursion("a", 100, 300, 20, 60), True, None, 300, id="undone"),
        pytest.param(excursion("a", 100, 300, 20, 60), True, 295, 300, id="after the last record"),
        pytest.param([FAULT, *wobbles(60), step("a", 300, 60, 21)], True, None, 300, id="wobbles"),
        pytest.param(
            [FAULT, step("a", 200, 60, 40), step("a", 300, 40, 21)], True, None, 300, id="two steps"
        ),
        pytest.param([FAULT, step("a", 300, 60, 21)], False, None, 300, id="event not named"),
        pytest.param(
            [*excursion("a", 100, 300, 20, 60), step("a", 400, 20, 22)],
            *(True, None, 300),
            id="a small change since",
        ),
        pytest.param(
            [*excursion("a", 100, 300, 20, 60), step("a", 9000, 20, 60)],
            *(True, 310, 300),
            id="another fault since",
        ),
        pytest.param(silence("a", 90, 300), True, None, 300, id="resumed"),
    ],
)
def test_a_series_that_is_back_is_marked_and_its_charts_show_the_return(
    events, named, closed, back
):
    page, overview = page_of(events, [member(events[0], named)], closed, "ended")
    assert texts(page, "soft since")[0].startswith("back by 2026-03-01 05:00.")
    assert "No, its series has since gone back" in page
    for plot in (plots(page)[0], plots(overview)[0]):
        assert minute(plot["events"][-1]["found"]) == back
        assert minute(plot["box"][0]) < 94 < back <= minute(plot["box"][1]) < back + 20


def test_the_return_from_a_fault_that_had_no_event():
    page, _ = page_of([step("a", 300, 60, 21)], [member(FAULT, named=False)])
    assert texts(page, "badge good") == ["back"]


@pytest.mark.parametrize(
    "events",
    [
        pytest.param([FAULT, step("a", 300, 60, 40, undoes="an older one")], id="half way"),
        pytest.param([*excursion("a", 100, 200, 20, 60), step("a", 300, 20, 60)], id="left again"),
        pytest.param([*silence("a", 90, 200), *silence("a", 290)], id="silent again"),
        pytest.param([FAULT | SPREAD, step("a", 300, 20, 21) | SPREAD], id="still as wide"),
    ],
)
def test_a_series_that_is_away_is_not_marked_and_its_chart_has_its_latest_event(events):
    page, _ = page_of(events, [member(events[0])])
    assert "No return has been seen" in page
    assert texts(page, "soft since") == [f"At 2026-03-01 05:00: {events[-1]['summary']}"]
    assert minute(plots(page)[0]["box"][1]) >= 300


@pytest.mark.parametrize(("status", "level"), [("ended", 20), ("recovered", 35)])
def test_a_change_long_after_a_spike_is_not_taken_for_its_return(status, level):
    page, _ = page_of([step("a", 9000, level, 21)], [member(FAULT, named=False)], 300, status)
    assert "went from 20 to 60" in page
    assert "to 21" not in page
    assert "It has had 1 event since" in page
    assert minute(plots(page)[0]["box"][1]) <= 300


@pytest.mark.parametrize(("direction", "back"), [("both", 1), ("up", 2)])
def test_a_recovery_speaks_for_the_series_whose_return_gives_no_event(direction, back):
    members = [member(FAULT), member(step("b", 100, 20, 60), named=False)]
    page, _ = page_of([FAULT], members, closed=300, direction=direction)
    assert page.count("by 2026-03-01 05:00, when the incident recovered") == back
    plot = plots(page)[1]
    assert minute(plot["box"][1]) == minute(plot["events"][-1]["x"]) == 300


@pytest.mark.parametrize(
    ("returns", "words"),
    [(1, "1 of the 3 series below has"), (2, "2 of the 3 series below have"), (3, "have all")],
)
def test_one_late_return_leaves_the_start_of_every_series_on_the_axis(returns, words):
    pairs = [excursion(key, 100, 5000, 20, 60) for key in "abc"]
    events = [left for left, _ in pairs] + [back for _, back in pairs[:returns]]
    page, _ = page_of(events, [member(left) for left, _ in pairs])
    assert f"{words} since gone back" in page
    assert [list(map(minute, each["box"])) for each in plots(page)] == [[37, 5000]] * 3
