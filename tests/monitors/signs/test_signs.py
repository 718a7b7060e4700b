from itertools import pairwise

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from cpmstream.config import MonitorConfig
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.signs import usual, views
from cpmstream.monitors.signs.sign import ODD, RESUMED, ROLL_CALL, SILENT
from tests.monitors.feed import batch, restore, save


def monitor(signs=True, **settings):
    return Monitor(MonitorConfig(name="m", **settings), signs)


def rough(count):
    values = np.random.default_rng(0).standard_t(2, count)
    values[count // 2 : count // 2 + 900] += 30
    return values


def test_the_views_are_what_they_say():
    values, state = rough(729).astype("f4"), np.zeros(1, views.VIEWS)[0]
    for count, value in enumerate(values, 1):
        views.take(state, count, value, -40.0, 40.0, False)

    def medians(of):
        return np.median(sliding_window_view(of, 3), axis=1)

    def coarser(of):
        return medians(of[::-3][::-1])

    moves = np.minimum(abs(values[2:] - values[1:-1]), abs(values[2:] - values[:-2]))
    v3, a3 = medians(values), medians(moves)
    v9, held = coarser(v3), np.clip(values, -40, 40)
    expected = [values[-1], v3[-1] - v3[-4], a3[-1], v9[-1], v9[-1] - v9[-4], coarser(a3)[-1]]
    expected += [
        coarser(v9)[-1],
        held[-81:].mean(),
        np.minimum(a3, 80)[-81:].mean(),
        held[-243:].mean(),
    ]
    assert state["now"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("pace", "length", "epochs"), [(3600e6, 256, 8), (60e6, 512, 6)])
def test_the_limits_leave_out_the_outermost_epochs(pace, length, epochs):
    values, state, past = (
        rough(3072).astype("f4"),
        np.zeros(1, usual.USUAL)[0],
        np.zeros(1, usual.PAST)[0],
    )
    usual.begin(state, 0.0)
    for value in values:
        for view in (views.V1, views.V9):
            usual.note(state, view, value)
        state["left"] -= 1
        if not state["left"]:
            usual.close_epoch(state, past, pace)
    usual.learn(state, past, len(values), 0.0)
    kept = values.reshape(-1, length)[-epochs:]
    for view, rank in ((views.V1, 2), (views.V9, 1)):
        assert state["low"][view] == np.sort(kept.min(axis=1))[rank]
        assert state["high"][view] == np.sort(kept.max(axis=1))[-1 - rank]


def test_signs_do_not_depend_on_batches_or_restarts():
    watching, count = monitor(), 9000
    data = batch(rough(count), np.arange(count) * 20, [b"a", b"b", b"c"] * (count // 3))
    whole, store, signs = SeriesSet(watching), {}, []
    whole.apply(data)
    for start, stop in pairwise(
        [0, *np.unique(np.random.default_rng(1).integers(1, count, 60)), count]
    ):
        series = restore(watching, store)
        series.apply(data.piece(start, stop))
        signs += series.take_signs()
        save(series, store)
    expected = whole.take_signs()
    assert sum(sign.kind == ODD for sign in signs) > 20
    assert [sign.kind for sign in signs].count(ROLL_CALL) == 9
    assert sorted(signs, key=lambda s: s.time) == sorted(expected, key=lambda s: s.time)


def test_switching_signs_on_and_off_keeps_state_and_events():
    data, store, events = batch(rough(3000)), {}, []
    for start in range(0, 3000, 500):
        series = restore(monitor(signs=start % 1000 == 500), store)
        events += [event.id for event in series.apply(data.piece(start, start + 500))]
        assert bool(series.take_signs()) == series.monitor.signs
        save(series, store)
    assert events
    assert events == [event.id for event in SeriesSet(monitor(False)).apply(data)]
    assert monitor().state_bytes - monitor(False).state_bytes < 1200


def test_a_silence_and_its_end_are_signs():
    series = SeriesSet(monitor(silence="10m"))
    heard = [(at, key) for at in range(0, 9060, 60) for key in (b"a", b"b")]
    seconds, keys = zip(*(p for p in heard if p[1] == b"b" or not 3000 <= p[0] < 9000), strict=True)
    silence, _ = series.apply(batch(np.ones(len(keys)), seconds, keys))
    stopped, back = (sign for sign in series.take_signs() if sign.kind != ROLL_CALL)
    assert (stopped.kind, stopped.event, stopped.labels) == (SILENT, silence.id, {"key": "a"})
    assert (back.kind, back.time - stopped.time) == (RESUMED, (9000 - 3540) * 10**6)


def test_wild_values_and_keys_give_small_and_finite_signs():
    series = SeriesSet(monitor())
    series.apply(batch([*rough(300), *[1e70, -1e70] * 300, *rough(900)], keys=b"\xff" * 5000))
    signs = [sign for sign in series.take_signs() if sign.kind == ODD]
    assert signs
    assert all(
        0 < sign.strength < 25 and len(repr(sign.labels) + sign.key + sign.summary) < 900
        for sign in signs
    )


def test_a_series_that_was_heard_once_is_silent_but_no_sign():
    heard = [(at, b"a") for at in range(0, 3600, 60)] + [(600, b"typo")]
    seconds, keys = zip(*sorted(heard), strict=True)
    series = SeriesSet(monitor(silence="10m"))
    [event] = series.apply(batch(np.ones(len(keys)), seconds, keys))
    assert (event.type, event.key) == ("silence", "typo")
    assert {sign.kind for sign in series.take_signs()} == {ROLL_CALL}
