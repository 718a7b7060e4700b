from datetime import UTC, datetime, timedelta, timezone
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpmstream.config import MonitorConfig
from cpmstream.formats.cells.array_column import NumberColumn
from cpmstream.formats.cells.times import LOCAL, microseconds, record_times, times
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.problems import convert_each
from cpmstream.formats.records import Records
from cpmstream.monitors.observations import NO_TIME
from tests.formats.decoding import SENT, decode


@pytest.mark.parametrize(
    "cell",
    [
        1772360040.25,
        1772360040250,
        1772360040250000,
        1772360040250000999,
        "1772360040.25",
        "1772360040250",
        "1.77236004025e12",
        "2026-03-01T10:14:00.25Z",
        "2026-03-01 10:14:00.250000999",
        "2026-03-01T15:44:00.25+05:30",
        "2026-03-01T05:14:00,25-0500",
        "2026-03-01t10:14:00.25z",
        "2026-03-01 10:14:00.25 UTC",
        "20260301T101400.25Z",
        "2026-03-01T11:14:00.25+01:00[Europe/Paris]",
        "2026-03-01T10:14:00,25Z[UTC]",
    ],
)
def test_every_spelling_gives_the_same_instant(cell):
    found, _ = decode([{"v": 1, "t": cell}], value="v", time="t")
    assert found.times.tolist() == [SENT + 250_000]


@pytest.mark.parametrize(
    "cell",
    [
        None,
        True,
        "",
        "now",
        "2026-02-29T00:00:00Z",
        "2026-03-01T10:14:00+",
        "2026-03-01T10:14:00[Europe/Paris]",
        1e300,
        -7e10,
        [1],
        "1\n2",
    ],
)
def test_what_is_not_a_time_is_rejected(cell):
    assert decode([{"v": 1, "t": cell}], value="v", time="t")[1] == {0: "bad_time"}


def test_a_record_may_have_no_timestamp():
    assert record_times([-1, 0, 5, 2**62]).tolist() == [NO_TIME, 0, 5000, NO_TIME]


zones = st.none() | st.integers(-1439, 1439).map(lambda m: timezone(timedelta(minutes=m)))
iso = st.datetimes(timezones=zones).map(datetime.isoformat)
iso |= iso.map("{}[Europe/Paris]".format)


@st.composite
def damaged(draw):
    text = draw(iso)
    at = draw(st.integers(0, len(text)))
    return text[:at] + draw(st.text("0123456789-:.+TZ \n", max_size=2)) + text[at + 1 :]


epochs = st.integers(0, 19).flatmap(lambda digits: st.integers(-5, 10**digits))
floats = st.floats(0, 1e19) | st.floats()


@settings(max_examples=150)
@given(
    st.one_of(
        st.lists(cells, max_size=12)
        for cells in (iso | damaged(), epochs, epochs.map(str), floats | epochs, floats.map(str))
    )
)
def test_a_column_at_once_equals_cell_by_cell(cells):
    for local in (0, LOCAL):
        moments, problems = times(cells, local)
        one = partial(microseconds, local=local)
        assert (moments.tolist(), problems) == convert_each(one, cells, NO_TIME)


def test_a_record_without_a_timestamp_is_rejected_by_the_monitors_that_need_one():
    configs = [MonitorConfig(name="level"), MonitorConfig(name="beats", kind="arrivals")]
    decoded = Decoder(configs).decode(Records([b"a", b"b", b"c"], [b"1", b"2", b"x"], [5, -1, -1]))
    assert [found.keys for found in decoded.observations] == [[b"a", b"b"], [b"a"]]
    assert [(each.row, each.code, each.monitors) for each in decoded.rejections] == [
        (1, "bad_time", ("beats",)),
        (2, "malformed", ("level", "beats")),
    ]


@pytest.mark.parametrize("zones", [[None], [timezone(timedelta(hours=5)), UTC], [None, UTC]])
def test_a_column_of_datetimes(zones):
    moments = [
        datetime.min,
        datetime(1969, 12, 31, 23, 59, 59, 1),
        datetime(2026, 3, 1),
        datetime.max,
    ]
    cells = [moment.replace(tzinfo=zone) for moment in moments for zone in zones]
    found, problems = times(cells, LOCAL)
    each = convert_each(partial(microseconds, local=LOCAL), cells, NO_TIME)
    assert (found.tolist(), problems) == each


@pytest.mark.parametrize("dtype", ["i4", "u4", "i8", "u8", "f8", "?"])
def test_an_array_of_epochs(dtype):
    cells = NumberColumn(np.array([0, -1, 1772360040, 1772360040250, 2**63 - 1]).astype(dtype))
    found, problems = times(cells)
    assert (found.tolist(), problems) == convert_each(microseconds, cells, NO_TIME)
