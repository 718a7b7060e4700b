"""The monitors' kernels against slow, obvious versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpmstream.monitors import arrays
from cpmstream.monitors.observations import NO_TIME
from cpmstream.monitors.test import timeline

seeds = st.integers(0, 2**32)


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=130))
def test_median_and_spread(values):
    values, room = np.array(values), np.empty(130)
    centre = arrays.median(values, room)
    assert centre == np.median(values)
    away = np.abs(values - centre)
    expected = 1.4826 * np.median(away) or np.sqrt(np.pi / 2) * away.mean()
    assert arrays.spread_about(centre, values, room) == pytest.approx(expected)


@given(seeds, st.sampled_from([(1, 4 * 10**8), (10**3, 4 * 10**8), (10**6, 4 * 10**8)]))
def test_the_timeline_gives_back_each_time_and_index(seed, scale):
    rng, (unit, reach) = np.random.default_rng(seed), scale
    times = np.cumsum(rng.integers(-reach, reach, 60) // 10 ** rng.integers(0, 9, 60)) * unit
    times[rng.integers(1, 60)] = NO_TIME if unit == 1 and seed % 2 else times[0]
    indices = np.cumsum(rng.integers(1, 3000, 60))
    line, marks = np.zeros(1, timeline.TIMELINE)[0], np.zeros(20, timeline.MARK)
    known = 0
    for i, (time, index) in enumerate(zip(times, indices, strict=True)):
        if time != NO_TIME:
            known = times[i] = known + np.clip(time - known, -reach * unit, reach * unit)
        timeline.note(line, marks, times[i], index)
        for count in range(1, min(i + 1, 20) + 1):
            assert timeline.look_back(line, marks, count) == (
                times[i + 1 - count],
                indices[i + 1 - count],
            )
