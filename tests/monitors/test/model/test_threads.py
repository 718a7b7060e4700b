import numpy as np
import pytest

from cpmstream.config import MonitorConfig
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.model_tracker import LEAST_SHARED
from cpmstream.monitors.observations import Observations


def outcome(batch, threads):
    series = SeriesSet(Monitor(MonitorConfig(name="m"), True, threads))
    starts = range(0, len(batch), LEAST_SHARED)
    events = [e for at in starts for e in series.apply(batch.piece(at, at + LEAST_SHARED))]
    return events, series.take_findings(), list(series.changes())


@pytest.mark.parametrize(("keys", "threads"), [(50, 2), (50, 3), (3, 4)])
def test_events_and_state_are_those_of_one_thread(keys, threads):
    chance, rows = np.random.default_rng(1), np.arange(4 * LEAST_SHARED + 100)
    owners = chance.integers(keys, size=len(rows))
    values = chance.normal(size=len(rows)) + 5 * ((rows + 100 * owners) // 12_000 % 2)
    batch = Observations([b"%d" % owner for owner in owners], values, rows * 10**6, rows)
    alone = outcome(batch, 1)
    assert len(alone[0]) >= keys
    assert outcome(batch, threads) == alone
