"""What a checkpoint in the background writes is the state as it was frozen, whatever comes next."""

import contextlib
import random
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from cpmstream.config import MonitorConfig
from cpmstream.monitors import Monitor
from cpmstream.monitors.identity import packed_labels
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.monitors.peer_set import series_set
from cpmstream.streaming.partition.held_series import HeldSeries
from cpmstream.streaming.partition.intake import Intake
from cpmstream.streaming.partition.memory import Memory
from cpmstream.streaming.partition.storage.changelog import Progress, series_prefix
from cpmstream.streaming.partition.storage.overflow import Overflow

CLOCK = {"silence": "5m", "expire_after": "15m"}


class Store(dict):
    def get(self, keys):
        return [dict.get(self, key) for key in keys]

    def items(self, prefix):
        found = [(k, v) for k, v in dict.items(self) if v and k.startswith(prefix)]
        return [(key[len(prefix) :], value) for key, value in found]


def minute_of(rng, minute):
    """Of 300 series, some are away for long enough to fall silent, and some to expire."""
    keys = [b"%d" % n for n in range(300) if (minute + n) % 40 >= n % 25]
    values = np.array([rng.gauss(0, 1) for _ in keys])
    labels = packed_labels({"site": [b"%d" % (rng.random() < 0.1) for _ in keys]})
    times = np.full(len(keys), (1_700_000_000 + 60 * minute) * MICROSECONDS)
    return Observations(keys, values, times, np.arange(len(keys)), labels)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        CLOCK,
        pytest.param(CLOCK | {"every": "2m"}, marks=pytest.mark.long),
        pytest.param(CLOCK | {"peers": True}, marks=pytest.mark.long),
    ],
)
def test_a_checkpoint_holds_the_series_as_they_were_frozen(tmp_path, kernels, settings):
    monitor = Monitor(MonitorConfig(name="m", value="v", labels={"site": "site"}, **settings))
    rng, store, expected = random.Random(0), Store(), Store()
    store.folder, prefix, minutes = tmp_path, series_prefix("m"), iter(range(10_000))
    overflow, saved = Overflow(store), Progress(topic_id="", applied=0, emitted=0)
    held = HeldSeries(SimpleNamespace(monitors=[monitor]), overflow, saved, Memory(2**30))
    plain = series_set(monitor, lambda keys: expected.get([prefix + key for key in keys]))
    held.enroll()
    plain.enroll([])

    def go_on():
        batch = minute_of(rng, next(minutes))
        assert held.advance(Intake("m", batch, batch.rows, batch.rows)) == plain.apply(batch)
        if rng.random() < 0.3:
            held.evict(int(held.hot_bytes * rng.random()))
        key = rng.choice(batch.keys)
        for series in held.sets["m"], plain:
            series.reset(key)

    with contextlib.ExitStack() as closing:
        closing.callback(overflow.clear)
        for _ in range(25):
            for _ in range(rng.randint(1, 3)):
                go_on()
            expected.update([(prefix + key, value) for key, value in plain.changes()])
            plain.mark_saved()
            changes, written = held.freeze(overflow.freeze()), {}
            while piece := list(islice(changes, rng.randint(1, 200))):
                written.update(piece)
                if rng.random() < 0.1:  # another checkpoint takes its place
                    held.thaw(saved=False)
                    break
                go_on()
            else:
                store.update(written)
                overflow.drop_layers()
                held.thaw(saved=True)
                assert dict(store.items(b"")) == dict(expected.items(b""))
