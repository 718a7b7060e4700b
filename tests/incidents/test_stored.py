"""Records depend only on the signs: not on batches, restarts, or the order of ties."""

import random
from itertools import pairwise

import pytest

from cpmstream.incidents import Stage, UnreadableIncidents
from cpmstream.monitors.signs.sign import BACK, ODD, RESUMED, SILENT, UnreadableSigns, pack, unpack
from tests.incidents.made import DAY, HOUR, at, check, config, pages, roll, run, sign


def busy(chance):
    """Three days of signs on a coarse grid of times, with storms of both kinds."""
    signs = {}
    for _ in range(250):
        time, kind = 240 * chance.randrange(1, 1000), chance.choice([ODD, ODD, SILENT])
        first, size = chance.randrange(300), chance.choice([1] * 20 + [3, 30])
        for host in range(first, first + 10 * size, 10):
            for metric in chance.sample(["cpu", "disk", "net"], chance.randint(1, 2)):
                start = time + 240 * chance.randrange(3)
                steps = [
                    (0, kind),
                    (chance.randrange(1, 9), kind),
                    (chance.randrange(9, 90), kind + 1),
                ]
                for after, which in steps[: chance.randint(1, 3)]:
                    when, strength = start + 240 * after, chance.randrange(1, 30) / 4
                    signs[when, host, metric] = sign(
                        when, which, host, strength, metric, start, sudden=0.25
                    )
    assert (ODD + 1, SILENT + 1) == (BACK, RESUMED)
    return sorted([*roll(1500), *signs.values()], key=lambda each: each.time)


def save(stage, store):
    for key, value in stage.changes():
        store.pop(key, None)
        store |= {key: value} if value else {}
    stage.mark_saved()


@pytest.mark.parametrize("seed", range(3))
def test_records_depend_only_on_the_signs(seed):
    chance = random.Random(seed)
    signs = busy(chance)
    expected = run(signs, pages_per_day=10)
    assert len(pages(expected)) > 10
    assert max(record.group_count for record in expected) > 20

    signs.sort(key=lambda each: (each.time, chance.random()))
    stage, store, records = Stage(config(pages_per_day=10)), {}, []
    for start, stop in pairwise([0, *sorted(chance.sample(range(1, len(signs)), 150)), len(signs)]):
        records += stage.advance(signs[start].time - chance.choice([0, 1, 10**8]))
        records += stage.take(unpack(pack(signs[start:stop])))
        save(stage, store)
        if chance.random() < 0.3:
            stage = Stage(stage.config, chance.sample([*store.items()], len(store)))
    records += stage.advance(signs[-1].time + 30 * DAY * 10**6)
    assert records == expected
    stage.take(roll(1, 60 * DAY))
    save(stage, store)
    assert len(store) <= 2


@pytest.fixture
def store():
    stage, pieces = Stage(config()), {}
    assert stage.take([sign(0, ODD, 1)]) + stage.finish()
    save(stage, pieces)
    return pieces


def test_an_incident_goes_on_under_an_edited_config(store):
    stage = Stage(config(pages_per_day=7, group_by="site", window="1h"), store.items())
    assert not list(stage.changes())
    [record] = stage.take([sign(HOUR, BACK, 1, began=0)]) + stage.finish()
    assert (record.status, record.page, record.budget.pages_per_day) == ("recovered", True, 7)


def test_damaged_or_partial_state_is_refused(store):
    for key, value in store.items():
        with pytest.raises(UnreadableIncidents, match="damaged"):
            Stage(config(), (store | {key: value[:3] + b"?" + value[3:]}).items())
        with pytest.raises(UnreadableIncidents, match="lacks"):
            Stage(config(), (pair for pair in store.items() if pair[0] != key))


@pytest.mark.parametrize("data", [b"", b"\2\x90", pack([sign(0, ODD, 1)])[:-1]])
def test_unreadable_signs_are_refused(data):
    with pytest.raises(UnreadableSigns):
        unpack(data)


def test_a_late_sign_counts_as_of_now():
    stage = Stage(config())
    stage.take(roll(1, HOUR))
    [record] = stage.take([sign(0, ODD, 1)]) + stage.finish()
    assert (stage.counts.late, record.page, record.at[11:16]) == (1, True, "01:01")


def test_it_pages_again_after_its_clock_is_set_back():
    stage = Stage(config())
    records = stage.take([sign(999 * DAY, ODD, 1)]) + stage.set_back(at(0))
    records += stage.take([sign(HOUR, ODD, 2)]) + stage.advance(at(9 * DAY))
    check(records)
    assert len(pages(records)) == 2
