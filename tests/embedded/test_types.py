"""`ChangeEvent` and `Incident` say what the records hold."""

import json

import jsonschema
import msgspec
import pandas as pd
import pytest

from cpmstream import ChangeEvent, Incident, scan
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
