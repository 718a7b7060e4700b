"""`scan` and `Pipeline` give what `replay` prints, whatever the settings."""

import subprocess
import sys
import tomllib

import pandas as pd
import pytest

import cpmstream
from tests.embedded.fleet import DAY, START, placeless, readings, split

HEAD = '[incidents]\n[[monitor]]\nname = "cpu"\nkey = "host"\nvalue = "cpu"\ntime = "ts"\n'
SETTINGS = {
    "default": "",
    "silence": 'silence = "30m"',
    "windows": 'every = "15m"\nlateness = "10m"',
    "plain": 'method = "student"\nlearn_dependence = false',
    "peers": "peers = true",
    "given": 'given = ["rps"]',
    "limit": 'method = "none"\nlimit = { above = 60, for = "30m", clear_after = "20m" }',
    "mute": 'silence = "30m"\n[[mute]]\nname = "work"\ndates = ["2023-11-22"]',
}
RECORDS = [
    record | {"rps": number % 7}
    for number, record in enumerate(readings())
    if record["host"] != "h4" or not 4 <= (record["ts"] - START) / DAY < 4.2
]


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_they_agree(settings, replayed):
    events, incidents = replayed(RECORDS, HEAD + settings)
    assert events
    assert incidents
    config = tomllib.loads(HEAD + settings)
    found = cpmstream.scan(pd.DataFrame(RECORDS), config)
    assert (placeless(found.events), found.incidents) == (events, incidents)
    for size in (37, len(RECORDS)):
        pipeline = cpmstream.Pipeline(config)
        pieces = (RECORDS[start : start + size] for start in range(0, len(RECORDS), size))
        given = [record for piece in pieces for record in pipeline.process(piece)]
        assert split(given + pipeline.finish()) == (events, incidents)


def test_they_need_neither_faust_nor_a_library_of_frames():
    code = """
import sys
sys.modules.update(dict.fromkeys(["faust", "mode", "pandas", "pyarrow"]))
import cpmstream, polars
config = {"monitor": [{"name": "m", "value": "v"}]}
values = [n % 3 + 20.0 * (n >= 100) for n in range(130)]
[event] = cpmstream.Pipeline(config).process({"v": value} for value in values)
found = cpmstream.scan(polars.DataFrame({"v": values}), config).events_frame()
assert [event["change_index"]] == found["change_index"].to_list() == [100]
"""
    subprocess.run([sys.executable, "-c", code], check=True)
