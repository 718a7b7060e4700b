from itertools import pairwise

import numpy as np
import pytest

from cpmstream.config import MonitorConfig
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.finding import BACK, HEARTBEAT, ODD, RESUMED, SILENT
from tests.monitors.feed import batch, restore, save


def monitor(findings=True, **settings):
    return Monitor(MonitorConfig(name="m", **settings), findings)


def rough(count):
    values = np.random.default_rng(0).standard_t(2, count)
    values[count // 2 : count // 2 + 900] += 30
    values[3 * count // 4 : 3 * count // 4 + 300] -= 30
    return values


def test_findings_do_not_depend_on_batches_or_restarts():
    watching, count = monitor(), 9000
    data = batch(rough(count), np.arange(count) * 20, [b"a", b"b", b"c"] * (count // 3))
    whole, store, findings = SeriesSet(watching), {}, []
    whole.apply(data)
    for start, stop in pairwise(
        [0, *np.unique(np.random.default_rng(1).integers(1, count, 60)), count]
    ):
        series = restore(watching, store)
        series.apply(data.piece(start, stop))
        findings += series.take_findings()
        save(series, store)
    expected = whole.take_findings()
    assert sum(finding.kind == ODD for finding in findings) > 20
    assert [finding.kind for finding in findings].count(HEARTBEAT) == 9
    assert sorted(findings, key=lambda s: s.time) == sorted(expected, key=lambda s: s.time)


def test_a_silence_and_its_end_are_findings():
    series = SeriesSet(monitor(silence="10m"))
    heard = [(at, key) for at in range(0, 9060, 60) for key in (b"a", b"b")]
    seconds, keys = zip(*(p for p in heard if p[1] == b"b" or not 3000 <= p[0] < 9000), strict=True)
    silence, _ = series.apply(batch(np.ones(len(keys)), seconds, keys))
    stopped, back = (finding for finding in series.take_findings() if finding.kind != HEARTBEAT)
    assert (stopped.kind, stopped.event, stopped.labels) == (SILENT, silence.id, {"key": "a"})
    assert (back.kind, back.time - stopped.time) == (RESUMED, (9000 - 3540) * 10**6)


def test_wild_values_and_keys_give_small_and_finite_findings():
    series = SeriesSet(monitor())
    series.apply(batch([*rough(300), *[1e70, -1e70] * 300, *rough(900)], keys=b"\xff" * 5000))
    findings = [finding for finding in series.take_findings() if finding.kind == ODD]
    assert findings
    assert all(
        0 < finding.strength < 25
        and len(repr(finding.labels) + finding.key + finding.summary) < 900
        for finding in findings
    )


def test_a_series_that_was_heard_once_is_silent_but_no_finding():
    heard = [(at, b"a") for at in range(0, 3600, 60)] + [(600, b"typo")]
    seconds, keys = zip(*sorted(heard), strict=True)
    series = SeriesSet(monitor(silence="10m"))
    [event] = series.apply(batch(np.ones(len(keys)), seconds, keys))
    assert (event.type, event.key) == ("silence", "typo")
    assert {finding.kind for finding in series.take_findings()} == {HEARTBEAT}


def test_the_events_of_a_plain_method_take_a_series_away_and_back():
    series = SeriesSet(monitor(learn_dependence=False, arl0=1e6))
    rise, _ = series.apply(batch(np.random.default_rng(0).normal(np.repeat([0, 20, 0], 400))))
    _, away, back = series.take_findings()
    assert (away.kind, away.event, away.gross, back.kind) == (ODD, rise.id, True, BACK)


@pytest.mark.parametrize("points", [1, 3, 6])
def test_a_short_dip_is_described_by_its_readings_and_never_as_a_rise(points):
    for seed in range(9):
        values = np.random.default_rng(seed).normal(50, 1, 3020 + seed)
        values[3000 + seed :][:points] = 20
        series = SeriesSet(monitor())
        series.apply(batch(values, np.arange(len(values)) * 300))
        first, *later = (each.summary for each in series.take_findings() if each.strength > 2)
        assert first.startswith(("m of a fell unusually fast, to 20", "m of a is at 20"))
        assert not any("rose" in text or "above" in text for text in later)
