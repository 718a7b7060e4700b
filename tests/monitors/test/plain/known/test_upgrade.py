import numpy as np
import pytest

from cpmstream.monitors.series.slots import Slots
from cpmstream.monitors.test.method import engine_of
from cpmstream.monitors.upgrade import plain
from cpmstream.monitors.views import Counts
from tests.monitors.feed import batch, monitor


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "cusum", "options": {"mean": 0.3}},
        {"kind": "events", "method": "bernoulli-cusum", "options": {"p0": 0.3}},
    ],
    ids=str,
)
def test_the_migration_finds_the_baseline_that_a_series_would_have_learned(rng, settings):
    rule, count = monitor(arl0=1e9, **settings), 500
    slots = Slots.of(rule.layout, 1)
    observations = batch(rng.random(count) < 0.3, np.cumsum(rng.exponential(5, count)))
    rule.advance(slots.parts, np.zeros(count, np.int64), observations, Counts())
    learned = slots.parts["stay"].copy()
    slots.parts["stay"][:] = 0
    plain.convert(rule.config, engine_of(rule.config), {}, slots.parts)
    assert slots.parts["stay"]["baseline"] == pytest.approx(learned["baseline"])
    assert slots.parts["stay"]["points_back"] == learned["points_back"] > 90
