"""The settings that the noise page suggests."""

import tomllib

import numpy as np
import pytest

from cpmstream.config import MonitorConfig
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.observations import Observations
from tests.console.made import excursion, member, record, silence, step
from tests.console.served import START, Served, texts


def advised(records, **settings):
    """What the page says of the noisiest series, and every setting on it."""
    with Served({"name": "temperature"} | settings, incidents={}) as console:
        console.add(*records)
        page = console.page("/noise?range=all")
    return texts(page, "wraps")[1], set(texts(page, "chip"))


def paged(events, named=True):
    members = [member(events[0], named)]
    closed = {"at": events[-1]["detected_at"], "status": "recovered"}
    return [*(events if named else []), record(f"of {events[0]['id']}", 0, members, **closed)]


def habit(home, away, every=500):
    starts = range(every, 9 * every, every)
    return [each for start in starts for each in excursion("a", start, start + 50, home, away)]


def naps(minutes):
    return [each for n in range(8) for each in silence("a", 500 * n, 500 * n + minutes)]


@pytest.mark.parametrize(
    "records",
    [
        pytest.param(excursion("a", 100, 900, 20, 184), id="one fault"),
        pytest.param(paged(excursion("a", 100, 900, 20, 22)), id="one page"),
        pytest.param([step(f"k{n}", 100, 20, 22) for n in range(50)], id="one storm"),
        pytest.param([silence(f"k{n}", 100 * n)[0] for n in range(8)], id="gone for good"),
        pytest.param(habit(20, 184), id="large changes"),
        pytest.param(
            [each for n in range(8) for each in paged(habit(20, 22)[2 * n : 2 * n + 2])], id="pages"
        ),
    ],
)
def test_faults_get_no_advice(records):
    assert advised(records, silence="10m")[1] == set()


def test_the_series_of_a_wide_page_that_its_record_does_not_name_are_no_noise():
    large = step("b", 100, 20, 200)
    wide = record("i", 9000, [member(large)], series_count=500, group_count=500)
    assert advised([*habit(100, 104), large, wide])[1] == set()


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(("level", "setting"), [(200, '"20%"'), (137, '"18%"'), (115, None)])
def test_min_change_stays_well_under_what_any_series_of_the_monitor_paged_for(
    level, setting, named
):
    page = paged(excursion("b", 9000, 9100, 100, level), named)
    said, settings = advised([*habit(100, 119), *habit(100, 120, every=501)[:8], *page])
    assert settings == ({f"min_change = {setting}"} if setting else set())
    assert said.endswith("hidden no page." if setting else "hide no page.")


def test_a_page_of_unknown_size_allows_no_setting():
    [*_, page] = paged(excursion("b", 9000, 9100, 100, 900, trace=None))
    assert advised([*habit(100, 104), page])[1] == set()


def test_from_a_level_of_zero_min_change_is_a_size():
    said, _ = advised(habit(0, 2)[::2])
    assert said == "min_change = 2.1 All these 8 events were smaller."


@pytest.mark.parametrize(("lasted", "settings"), [(300, {'silence = "26m"'}), (30, set())])
def test_silence_stays_well_under_those_that_paged(lasted, settings):
    page = paged(silence("b", 9000, 9000 + lasted))
    assert advised([*naps(25), *page], silence="10m")[1] == settings


def test_a_setting_is_one_that_the_config_takes_and_lacks():
    assert advised(naps(25), silence="10m", expire_after="20m")[1] == set()
    assert advised(naps(25), silence="1h")[1] == set()
    assert advised(habit(100, 104), min_change="10%")[1] == set()
    assert advised(habit(100, 104), value=["x", "y"], method="multivariate-cusum")[1] == set()


def test_a_season_is_not_advised_where_it_would_have_expected_a_page():
    nightly = habit(10, 40, every=1440)
    assert advised(nightly)[1] == {'season = "1d"'}
    assert advised([*nightly[:-2], *paged(nightly[-2:])])[1] == set()


def small_steps(chance, minutes):
    return minutes, 100 + 4 * (minutes // 700 % 2) + chance.normal(0, 0.3, len(minutes))


def pauses(chance, minutes):
    heard = minutes[minutes % 1000 > 25]
    return heard, chance.normal(size=len(heard))


def nightly(chance, minutes):
    return minutes, 10 + 30 * (minutes % 1440 < 500) + chance.normal(size=len(minutes))


@pytest.mark.parametrize(
    ("signal", "settings", "expected"),
    [
        (small_steps, {}, "min_change"),
        (pauses, {"silence": "10m"}, "silence"),
        (nightly, {}, "season"),
    ],
)
def test_the_setting_for_a_noisy_series_does_quieten_it(signal, settings, expected):
    minutes, values = signal(np.random.default_rng(1), np.arange(14 * 1440))
    times = (int(START) + 60 * minutes) * 10**6
    batch = Observations([b"pump"] * len(times), values, times, np.arange(len(times)))

    def events(**more):
        series = SeriesSet(
            Monitor(MonitorConfig(**{"name": "m", "learn_dependence": False} | settings | more))
        )
        series.enroll([])
        return [each.to_dict() for each in series.apply(batch)]

    with Served({"name": "m"} | settings) as console:
        console.add(*(noisy := events()))
        [setting] = set(texts(console.page("/noise?range=all"), "chip"))
    assert setting.startswith(f"{expected} = ")
    assert len(events(**tomllib.loads(setting))) <= len(noisy) / 3 >= 3
