"""Those who read an incident ask only for fields that are written."""

import pytest
from msgspec.structs import fields

from cpmstream.alerts import notice
from cpmstream.incidents import record
from cpmstream.monitors.follow.trace.sketch import Sketch
from cpmstream.report import published


@pytest.mark.parametrize(
    ("written", "read"),
    [
        (record.IncidentRecord, notice.Incident),
        (record.IncidentRecord, published.PublishedIncident),
        (record.MemberRecord, notice.Member),
        (record.MemberRecord, published.Member),
        (record.Decision, notice.Decision),
        (record.Decision, published.Decision),
        (record.BudgetRecord, published.Balance),
        (Sketch, published.Sketch),
    ],
)
def test_a_reader_names_written_fields_and_requires_none_that_may_be_left_out(written, read):
    given = {field.encode_name: field.required for field in fields(written)}
    for field in fields(read):
        assert field.encode_name in given
        assert given[field.encode_name] or not field.required
