"""Fields, labels and units in events, whatever the batches, restarts and evictions."""

import numpy as np
import pytest

from cpmstream.formats.decoder import Decoder
from cpmstream.monitors import SeriesSet
from cpmstream.monitors.read import units
from cpmstream.monitors.series.envelope import Envelope
from tests.formats.decoding import records
from tests.monitors.feed import START, monitor, restore, save

NOISE = np.random.default_rng(3).normal(0, 0.3, 400).round(2).tolist()


def run(sent, size, **settings):
    """The events, with a restart or an eviction after each batch of `size` records."""
    watcher = monitor(key="id", time="ts", **settings)
    decoder, store, found = Decoder([watcher.config]), {}, []
    series = restore(watcher, store)
    for number, start in enumerate(range(0, len(sent), size)):
        [batch] = decoder.decode(records(sent[start : start + size])).observations
        found += [event.to_dict() for event in series.apply(batch)]
        save(series, store)
        if number % 3 == 1:
            series.evict(0)
        elif number % 3 == 2:
            series = restore(watcher, store, series.clock())
    return found


def whatever_the_batches(sent, **settings):
    whole = run(sent, len(sent), **settings)
    for size in (1, 37):
        assert run(sent, size, **settings) == whole
    return whole


def reading(key, minute, **fields):
    return {"id": key, "ts": START + 60 * minute, **fields}


def test_an_event_has_its_field_and_the_labels_of_its_moment():
    sent = []
    for n in range(150):
        labels = {"v": 1 + n // 60, "dc": "eu"} if n % 2 == 0 else {}
        sent.append(reading("a", n, f={"x": NOISE[n] + 5 * (n >= 80), "y": NOISE[n]}, **labels))
        if n < 30 or n >= 140:
            sent.append(reading("b", n, f={"x": 1}, dc="us" if n < 30 else "asia"))
    found = whatever_the_batches(sent, value="f.*", labels={"v": "v", "dc": "dc"}, silence="10m")
    assert [(each["type"], each["key"], each["field"], each["labels"]) for each in found] == [
        ("silence", "b", "x", {"id": "b", "dc": "us"}),
        ("change", "a", "x", {"id": "a", "v": "2", "dc": "eu"}),
        ("resumed", "b", "x", {"id": "b", "dc": "asia"}),
    ]
    assert found[1]["summary"].startswith("x of a rose from")


def test_a_unit_of_the_same_quantity_is_converted(caplog):
    def written(n):
        celsius = 20 + NOISE[n] + 3 * (n >= 200)
        return f"{celsius:.2f} °C" if n < 100 else f"{celsius * 1.8 + 32:.2f} °F"

    [event] = whatever_the_batches([reading("a", n, v=written(n)) for n in range(240)], value="v")
    assert (event["change_index"], round(event["after"]["level"])) == (200, 23)
    assert event["summary"].endswith("(values in °C)")
    assert "in '°F' for 'a', whose unit is '°C'. Such values are converted" in caplog.text


def test_another_unit_is_skipped_and_a_plain_number_is_not(caplog):
    cells = [f"{20 + NOISE[n]} °C" for n in range(60)] + ["70 %"] * 30
    cells += [25 + NOISE[n] for n in range(30)]
    sent = [reading("a", n, v=cell) for n, cell in enumerate(cells)]
    [event] = whatever_the_batches(sent, value="v")
    assert (event["change_index"], round(event["after"]["level"])) == (60, 25)
    assert "skipped until the series is reset" in caplog.text


def test_a_series_that_expires_loses_its_unit_and_its_labels():
    sent = [reading("a", 0, v="1 kg", dc="eu")]
    for n in range(200):
        sent.append(reading("b", n, v=1))
        if n >= 60:
            sent.append(reading("a", n, v=f"{NOISE[n] + 5 * (n >= 150):.2f} V"))
    settings = {"labels": {"dc": "dc"}, "silence": "10m", "expire_after": "20m"}
    silence, change = whatever_the_batches(sent, value="v", **settings)
    assert (silence["labels"], change["labels"]) == ({"id": "a", "dc": "eu"}, {"id": "a"})
    assert change["summary"].endswith("(values in V)")


def test_a_monitor_without_labels_stores_none():
    series = SeriesSet(monitor(key="id", value="v"))
    series.apply(
        Decoder([series.monitor.config]).decode(records([{"id": "a", "v": 1}])).observations[0]
    )
    [(key, stored)] = series.changes()
    assert (key, Envelope.read(key, stored).labels) == (b"a", b"")


@pytest.mark.parametrize(
    ("value", "unit", "wanted", "result"),
    [
        (212, "°F", "°C", 100),
        (0, "°C", "K", 273.15),
        (1.5, "kWh", "MJ", 5.4),
        (1, "GiB", "MB", 1073.741824),
        (1, "MB/s", "Mbps", 8),
        (1013, "hPa", "bar", 1.013),
        (2, "min", "ms", 120_000),
        (1, "m", "ms", None),
        (1, "widgets", "m", None),
    ],
)
def test_units_convert(value, unit, wanted, result):
    assert units.converted(value, unit, wanted) == result
