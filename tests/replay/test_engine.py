"""The engine gives incidents while its input is still coming."""

import numpy as np
import pytest

from cpmstream.config import IncidentsConfig, MonitorConfig
from cpmstream.files.chunk import Chunk, Share
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.replay.engine import Replay


def chunks():
    """Four hosts for six hours. One is silent for the third hour."""
    chance = np.random.default_rng(0)
    for minute in range(360):
        keys = [b"a", b"b", b"c"] + [b"d"] * (not 120 <= minute < 180)
        time = (1_700_000_000 + 60 * minute) * MICROSECONDS
        values, rows = chance.normal(size=len(keys)), np.arange(len(keys))
        found = Observations(keys, values, np.full(len(keys), time), rows)
        yield time, Chunk([Share("m", None, found)], [], dict, "", 0)


@pytest.mark.parametrize("window", [{}, {"every": "2m"}, {"lateness": "5m"}])
def test_incidents_that_are_taken_early_are_those_of_the_end(window):
    monitors = [MonitorConfig(name="m", silence="10m", **window)]
    whole, piecewise = (Replay(monitors, False, IncidentsConfig()) for _ in range(2))
    early = []
    for time, chunk in chunks():
        whole.apply(chunk)
        piecewise.apply(chunk)
        early += piecewise.incidents_until(time)
    whole.finish()
    piecewise.finish()
    assert [each.status for each in early][0 :: len(early) - 1] == ["open", "recovered"]
    assert early + piecewise.incidents == whole.incidents
