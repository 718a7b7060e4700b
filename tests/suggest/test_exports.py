"""Whatever a monitoring system calls things, the config finds the same series in its export."""

import numpy as np
import pytest

from tests.suggest.conftest import proposed
from tests.suggest.exports import EXPORTS, HOSTS, ITEMS, records
from tests.suggest.judge import series_of

WITH_NO_PATH_TO_THE_HOST = {"remote_write", "home_assistant", "ceilometer", "graphite"}


@pytest.mark.parametrize("system", EXPORTS)
def test_each_item_of_each_host_is_one_series(system):
    rows = list(records(EXPORTS[system], minutes=21))
    found = proposed(rows)
    assert "Warning" not in found.said
    watched = series_of(found.text, list(records(EXPORTS[system], minutes=41)))
    moving = [each for each in watched if each.monitor.kind == "metric" and np.ptp(each.values)]
    assert len(moving) == len(HOSTS) * len(ITEMS)
    for series in moving:
        gaps = np.diff(series.seconds)
        assert 0 < gaps.min() <= gaps.max() < series.silence
        is_counter = len(gaps) > 2 and (np.diff(series.values) > 0).all()
        assert (series.monitor.transform == "rate") == is_counter
    for host in HOSTS:
        assert min(each.silence for each in watched if host in each.key.lower()) == 300
    if system not in WITH_NO_PATH_TO_THE_HOST:
        assert len({each.group for each in moving}) == len(HOSTS)
