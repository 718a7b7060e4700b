"""`ChangeEvent` and `Incident` say what the records hold."""

import json

import jsonschema
import msgspec
import pandas as pd
import pytest

from cpmstream import ChangeEvent, Incident, scan
from cpmstream.alerts import notice
from cpmstream.incidents import IncidentRecord
from cpmstream.monitors import Event
from cpmstream.report.published import PublishedEvent, PublishedIncident
from tests.embedded.fleet import config, readings
from tests.pages import DOCS


@pytest.mark.parametrize(
    ("kind", "schema", "name"),
    [(ChangeEvent, "alerts/event", "events"), (Incident, "incidents/incident", "incidents")],
)
def test_they_agree_with_the_schemas_and_with_real_records(kind, schema, name):
    schema = json.loads((DOCS.parent / "cpmstream" / f"{schema}.schema.json").read_text())
    assert kind.__annotations__.keys() == schema["properties"].keys()
    settings = config(silence="30m", limit={"above": 60})
    records = getattr(scan(pd.DataFrame(readings()[:-30] + readings()[-6:-1]), settings), name)
    assert records
    assert msgspec.convert(records, list[kind]) == records  # It would drop a field not typed.
    for record in records:
        jsonschema.validate(record, schema)


def test_the_structs_that_write_and_read_records_have_those_fields():
    of_events, of_incidents = ChangeEvent.__annotations__.keys(), Incident.__annotations__.keys()
    assert {*Event.__struct_fields__, "source"} - {"row", "series"} == of_events
    assert {*IncidentRecord.__struct_fields__} == of_incidents
    assert {*notice.Event.__struct_fields__, *PublishedEvent.__struct_fields__} <= of_events
    assert {
        *notice.Incident.__struct_fields__,
        *PublishedIncident.__struct_fields__,
    } <= of_incidents
