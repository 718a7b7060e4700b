"""What a sequence of actions leaves in force."""

import pytest

from cpmstream.errors import UserError
from cpmstream.oncall import in_force as boards
from cpmstream.oncall.actions import action_of
from cpmstream.oncall.in_force import InForce
from cpmstream.oncall.times import read_time
from tests.oncall.made import mutes


def at(day, hour):
    return f"2026-01-{day:02}T{hour:02}:00:00Z"


def take(in_force, action, time, name, **fields):
    in_force.take(action_of({"action": action, "at": time, "name": name, **fields}))


def muted_hours(in_force, day):
    return [h for h in range(24) if in_force.mutes.holding("m", {}, read_time(at(day, h), ""))]


def test_a_mute_replaces_an_earlier_one_of_its_name_from_its_own_time():
    in_force = InForce()
    take(in_force, "mute", at(1, 1), "work", **{"for": "9h"})
    take(in_force, "mute", at(1, 3), "work", **{"for": "2h"})
    assert muted_hours(in_force, 1) == [1, 2, 3, 4]
    take(in_force, "unmute", at(1, 4), "work")
    assert muted_hours(in_force, 1) == [1, 2, 3]


def test_unmuting_a_mute_of_the_config_ends_only_its_current_window():
    in_force = InForce(mutes({"name": "nightly", "cron": "0 2 * * *", "for": "3h"}))
    take(in_force, "unmute", at(1, 3), "nightly")
    assert (muted_hours(in_force, 1), muted_hours(in_force, 2)) == ([2], [2, 3, 4])
    with pytest.raises(UserError, match="The config has a mute 'nightly'"):
        take(in_force, "mute", at(1, 9), "nightly", **{"for": "1h"})


def test_past_the_limit_a_mute_is_refused_until_one_has_ended(monkeypatch):
    monkeypatch.setattr(boards, "MOST_MUTES", 2)
    in_force = InForce()
    take(in_force, "mute", at(1, 0), "long", **{"for": "1d"})
    take(in_force, "mute", at(1, 1), "short", **{"for": "1h"})
    with pytest.raises(UserError, match="2 mutes have yet to end"):
        take(in_force, "mute", at(1, 1), "third", **{"for": "1h"})
    take(in_force, "mute", at(1, 2), "third", **{"for": "1h"})
    assert [mute.name for mute in in_force.mutes.all] == ["long", "third"]
