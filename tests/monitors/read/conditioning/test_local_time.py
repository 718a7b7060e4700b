from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from cpmstream.monitors.expect.season.local_time import local_times
from tests.monitors.feed import START


@pytest.mark.parametrize("name", ["Europe/Berlin", "Australia/Lord_Howe", "Asia/Kathmandu", "UTC"])
def test_local_times_are_those_of_the_zone(name):
    zone, marks = ZoneInfo(name), np.arange(START, START + 366 * 86_400, 1800)
    seconds = np.random.default_rng(0).permutation(np.r_[marks, marks - 1, 10**8, 4 * 10**9])
    offsets = [
        datetime.fromtimestamp(s, zone).utcoffset().total_seconds() for s in seconds.tolist()
    ]
    assert (local_times(seconds * 10**6, zone) == (seconds + offsets) * 10**6).all()


def test_the_first_and_last_years_have_an_offset():
    times = np.array([-62_135_596_800, 253_402_300_799]) * 10**6
    assert (local_times(times, ZoneInfo("Europe/Berlin")) - times == 3600 * 10**6).all()
