import numpy as np

from cpmstream.monitors import Monitor, SeriesSet
from tests.monitors.feed import batch, monitor, restore, save


def test_switching_incidents_on_and_off_keeps_state_and_events():
    levels = 20.0 * np.isin(np.arange(3000) // 300, (3, 7))
    data = batch(levels + np.random.default_rng(0).normal(size=3000))
    off, on = monitor(), Monitor(monitor().config, findings=True)
    store, events = {}, []
    for start in range(0, 3000, 500):
        series = restore(on if start % 1000 else off, store)
        events += [event.id for event in series.apply(data.piece(start, start + 500))]
        assert series.counts.restarted == 0
        assert series.monitor.findings or not series.take_findings()
        save(series, store)
    assert len(events) == 4
    assert events == [event.id for event in SeriesSet(off).apply(data)]
    assert on.state_bytes == off.state_bytes
