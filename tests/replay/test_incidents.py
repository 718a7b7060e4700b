import json
import re
from pathlib import Path

import numpy as np
import pytest

from tests.incidents.made import VALIDATOR
from tests.pages import examples

CONFIG = """
[incidents]
group_by = ["{by}"]

[[monitor]]
name = "load"
key = ["host", "metric"]
labels = {{ region = "region" }}
value = "value"
time = "time"
"""


def write(by_key=False, by="host"):
    """Both metrics of web-1 are high from row 2,500 to row 2,700."""
    chance, rows = np.random.default_rng(0), []
    for host in range(6):
        for metric in ("cpu", "disk"):
            values = chance.normal(2, 0.1, 3000)
            values[2500:2700] += 7 * (host == 1)
            name = f"web-{host},{metric},{'eu' if host < 2 else 'us'}"
            rows += [
                f"{1_700_000_000 + 60 * n},{name},{value:.3f}" for n, value in enumerate(values)
            ]
    Path("in.csv").write_text(
        "\n".join(["time,host,metric,region,value", *(rows if by_key else sorted(rows))])
    )
    Path("fleet.toml").write_text(CONFIG.format(by=by))


def test_a_fault_is_one_page_however_the_file_is_sorted(replay):
    write()
    result = replay("in.csv", "--config", "fleet.toml", "--incidents")
    for record in result.events:
        VALIDATOR.validate(record)
    paged = [record for record in result.events if record["page"]]
    last = paged[-1]
    assert {record["id"] for record in paged} == {last["id"]}
    assert (last["status"], last["groups"], last["series_count"]) == (
        "recovered",
        [{"host": "web-1"}],
        2,
    )
    assert last["common"] == {"region": "eu"}
    assert "of which 1 paged" in result.errors

    events = replay("in.csv", "--config", "fleet.toml").events
    assert {member["event"] for member in last["members"]} < {event["id"] for event in events}
    write(by_key=True)
    assert replay("in.csv", "--config", "fleet.toml", "--incidents").events == result.events


def test_the_examples_of_the_manual(replay):
    [settings], [record] = (examples("incidents.md", kind) for kind in ("toml", "json"))
    VALIDATOR.validate(json.loads(record))
    tags = {"host": "web-1", "region": "eu"}
    lines = (
        {"tags": tags, "fields": {"load1": 2 if n < 100 else 9}, "timestamp": 1_700_000_000 + n}
        for n in range(200)
    )
    Path("fleet.jsonl").write_text("\n".join(map(json.dumps, lines)))
    Path("fleet.toml").write_text(settings)
    last = replay("fleet.jsonl", "--config", "fleet.toml", "--incidents").events[-1]
    assert (last["page"], last["groups"]) == (True, [{"host": "web-1"}])


def test_a_label_that_no_monitor_has_is_refused(replay):
    write(by="hosts")
    result = replay("in.csv", "--config", "fleet.toml", "--incidents")
    assert result.status
    assert "group_by has 'hosts'" in result.errors
    assert "'host'" in result.errors


@pytest.mark.parametrize("timed", [True, False])
def test_it_needs_no_config_but_it_needs_times(replay, timed):
    rows = (f"{1_700_000_000 + n}," * timed + str(20 + 10 * (n >= 100)) for n in range(200))
    Path("in.csv").write_text("\n".join(["time," * timed + "temp", *rows]))
    result = replay("in.csv", "--incidents")
    assert result.events[-1]["page"] if timed else "the time of every record" in result.errors


def test_the_report_says_what_other_budgets_would_have_paged(replay):
    """A host in turn has a fault every six hours, each weaker than the last."""
    chance, rows, opened = np.random.default_rng(0), [], {}
    for host in range(12):
        values = chance.normal(2, 0.1, 6000)
        values[1500 + 360 * host :][:30] += 7 * 0.9**host
        rows += [f"{1_700_000_000 + 60 * n},<web-{host}>,{v:.3f}" for n, v in enumerate(values)]
    Path("in.csv").write_text("\n".join(["time,host,value", *rows]))

    def run(per_day, *flags):
        monitor = '[[monitor]]\nname = "load"\nkey = "host"\nvalue = "value"\ntime = "time"\n'
        Path("fleet.toml").write_text(f"[incidents]\npages_per_day = {per_day}\n{monitor}")
        records = replay("in.csv", "--config", "fleet.toml", "--incidents", *flags).events
        opened[per_day] = len({record["id"] for record in records})
        return len({record["id"] for record in records if record["page"]})

    fewer, own, more = run(0.5), run(2, "--report", "out.html"), run(8)
    assert 0 < fewer < own < more
    page = Path("out.html").read_text()
    tiles = dict(re.findall(r'At (\S+) a day</dt>\s*<dd><span class="big">(\d+)', page))
    assert [int(tiles[per_day]) for per_day in ("0.5", "2", "8")] == [fewer, own, more]
    assert page.count('<td class="budgets"><span class="chip">0.5<') == fewer
    assert f"from {opened[2]} incidents</h2>" in page
    assert page.count("data-plot='") == 6
    assert "&lt;web-0&gt;" in page
    assert "<web-0>" not in page
