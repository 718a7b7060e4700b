import json
from importlib.resources import files

from jsonschema import Draft202012Validator

SCHEMA = json.loads((files("cpmstream.alerts") / "event.schema.json").read_text())
VALIDATOR = Draft202012Validator(SCHEMA)
