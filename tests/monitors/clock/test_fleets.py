"""The clock and the liveness table on the model's fleets, judged by when records really arrived."""

from collections import defaultdict

import numpy as np
import pytest

from cpmstream.monitors.series.liveness import Liveness
from cpmstream.monitors.series.presence import EXPIRED, RESUMED, SILENCE
from tests.monitors.clock import model
from tests.monitors.clock.model import HOUR
from tests.monitors.feed import START

SILENCE_SECONDS, EXPIRY_SECONDS = 600, 4 * HOUR
FLEETS = [(seed, (12, 40, 300)[seed % 3]) for seed in range(12)]
MORE = [pytest.param(n, (12, 40, 300)[n % 3], marks=pytest.mark.long) for n in range(12, 150)]


def noticed(records, cuts=()):
    """The notices, and the final state. The table is stored and loaded again at each cut."""
    keys = [key for _, key, _ in records]
    times = ((np.array([time for *_, time in records]) + START) * 1e6).astype(np.int64)
    notices, clock, entries = [], None, {}
    for start, stop in zip([0, *cuts], [*cuts, len(records)], strict=True):
        liveness = Liveness(SILENCE_SECONDS, EXPIRY_SECONDS, clock)
        liveness.enroll(sorted(entries.items()))
        found = liveness.hear(keys[start:stop], times[start:stop], True)
        notices += [each._replace(position=each.position + start) for each in found]
        entries |= dict(zip(liveness.changed(), liveness.entries(liveness.changed()), strict=True))
        entries = {key: entry for key, entry in entries.items() if liveness.entries([key])[0]}
        clock = liveness.clock.to_bytes()
    return notices, (clock, entries)


@pytest.mark.parametrize(("seed", "devices"), FLEETS + MORE)
def test_only_series_that_went_unheard_are_silent_and_all_of_those_are(seed, devices):
    records = model.fleet(seed, devices)
    arrivals, told = defaultdict(list), defaultdict(list)
    for arrival, key, _ in records:
        arrivals[key].append(arrival)
    for notice in noticed(records)[0]:
        told[notice.key].append((notice.kind, records[notice.position][0]))
    for key, heard in arrivals.items():
        edges = np.array([*heard, model.LENGTH])
        starts, lengths = edges[:-1], np.diff(edges)
        silences = np.array([at for kind, at in told[key] if kind == SILENCE])
        # A gap of the whole fleet is told a few minutes after it, once most series are back.
        explained = [(starts < at) & (at <= starts + lengths + 900) for at in silences]
        assert all((lengths[gaps] > 0.9 * SILENCE_SECONDS).any() for gaps in explained), key
        assert len(silences) <= (lengths > 0.9 * SILENCE_SECONDS).sum(), key
        for at in (at for kind, at in told[key] if kind == EXPIRED):
            assert at - starts[starts < at][-1] > EXPIRY_SECONDS - 300, key
        kinds = [kind for kind, _ in told[key] if kind != EXPIRED]
        assert kinds == ([SILENCE, RESUMED] * len(kinds))[: len(kinds)], key
        if not key.startswith(b"flood") and int(key) % 6:
            for start in starts[lengths > 2.5 * SILENCE_SECONDS]:
                # Promptly, unless the whole fleet is away, from the eighth hour to the ninth.
                latest = 9 * HOUR if 7.6 * HOUR < start < 8 * HOUR + 5 else start
                assert ((silences > start) & (silences < latest + 1500)).any(), (key, start)
            if lengths[-1] > EXPIRY_SECONDS + 1.5 * HOUR:
                assert told[key][-1][0] == EXPIRED, key


@pytest.mark.parametrize(("seed", "devices"), FLEETS[:6])
def test_batches_and_restarts_change_nothing(seed, devices):
    records = model.fleet(seed, devices)
    cuts = np.sort(np.random.default_rng(seed).integers(1, len(records), 40)).tolist()
    assert noticed(records, cuts) == noticed(records)
