"""The examples of docs/inputs.md."""

import json
import re

import numpy as np

from cpmstream.config import load_config
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import CODES
from cpmstream.monitors.identity import Identity
from tests.formats.decoding import decode, monitor, records
from tests.pages import DOCS, examples

PAGE = (DOCS / "inputs.md").read_text()


def table(heading):
    section = PAGE.partition(f"## {heading}\n")[2].partition("\n## ")[0]
    lines = [line[2:-2] for line in section.splitlines() if line.startswith("| ")][1:]
    assert lines
    return [[cell.strip("`").replace("\\|", "|") for cell in line.split(" | ")] for line in lines]


def test_paths():
    for record, path, values in table("Paths"):
        assert decode([record.encode()], value=path)[0].values.tolist() == json.loads(f"[{values}]")


def test_many_fields():
    for value, record, names in table("Many fields"):
        found, _ = decode([record.encode()], value=json.loads(value))
        split = Identity(monitor(value=json.loads(value))).split
        assert [split(series)[1] for series in found.keys] == names.split("`, `")


def test_keys():
    for key, record, series in table("Keys"):
        found, _ = decode([record.encode()], kind="arrivals", key=json.loads(key))
        assert found.keys == [series.encode()]


def test_every_reason_and_producer_is_listed():
    assert tuple(reason for reason, _ in table("Rejected records")) == CODES
    assert set(re.findall(r"\.\./configs/(.*?)\.toml", PAGE)) == {
        each.stem for each in (DOCS.parent / "configs").glob("*.toml")
    } - {"compose"}


def test_the_config(tmp_path):
    (tmp_path / "c.toml").write_text("".join(examples("inputs.md", "toml")))
    config = load_config(tmp_path / "c.toml")
    request = {"service": "api", "tags": {"env": "prod"}}
    cases = [("GET", 200), ("POST", 500), ("GET", 503), ("HEAD", 500)]
    sent = records([request | {"method": method, "status": status} for method, status in cases])
    hosts, fridge, errors = config.monitors
    assert Decoder([errors]).decode(sent).observations[0].values.tolist() == [0, 1, 0]
    probes = Decoder([fridge]).decode(records([{"temp": temp} for temp in (4, -127, 85, "ERR")]))
    assert np.isnan(probes.observations[0].values).tolist() == [False, True, True, True]
    line = {
        "name": "cpu",
        "tags": {"host": "web-1", "region": "eu"},
        "fields": {"a": 1, "uptime": 2},
    }
    [found] = Decoder([hosts]).decode(records([line])).observations
    assert len(found) == 1
    assert f"`{json.dumps(Identity(hosts).labels(found.keys[0], found.labels[0]))}`" in PAGE
