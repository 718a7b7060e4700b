"""Findings made by hand, and what the stage gives for them."""

import json
from datetime import datetime
from importlib.resources import files

from jsonschema import Draft202012Validator

from cpmstream.config import IncidentsConfig
from cpmstream.incidents import Stage
from cpmstream.monitors.finding import BACK, HEARTBEAT, ODD, RESUMED, SILENT, Finding
from tests.monitors.feed import START

HOUR, DAY = 3600, 86_400
SCHEMA = json.loads((files("cpmstream.incidents") / "incident.schema.json").read_text())
VALIDATOR = Draft202012Validator(SCHEMA)


def at(seconds):
    return round((START + seconds) * 10**6)


def seconds(record):
    return datetime.fromisoformat(record.at).timestamp() - START


def finding(time, kind, host, strength=5.0, metric="cpu", began=None, monitor="m", gross=False):
    """Of a series that reports every minute. Hosts are at ten sites."""
    key, labels = f"{host}|{metric}", {"host": str(host), "metric": metric, "site": f"s{host % 10}"}
    return Finding(
        *(at(time), kind, monitor, key.encode(), key, labels, 2),
        began=at(time if began is None else began),
        pace=60 * 10**6,
        strength=strength,
        summary=f"{metric} of {host} moved",
        gross=gross,
    )


def gross(time, host, strength=6.0, **more):
    return finding(time, ODD, host, strength, gross=True, **more)


def outage(start, stop, host, kind=ODD, strength=6.0):
    """A gross excursion and its end."""
    ending = {ODD: BACK, SILENT: RESUMED}[kind]
    return [
        finding(start, kind, host, strength, gross=True),
        finding(stop, ending, host, began=start),
    ]


def heartbeats(hosts, time=0):
    return [finding(time, HEARTBEAT, host) for host in range(hosts)]


def alive(hosts, days):
    return [each for day in range(days) for each in heartbeats(hosts, day * DAY)]


def config(**settings):
    return IncidentsConfig(**{"group_by": "host", **settings})


def run(findings, **settings):
    """The records up to long after the last finding, checked for what holds of any."""
    stage, findings = Stage(config(**settings)), sorted(findings, key=lambda each: each.time)
    records = stage.take(findings) + stage.advance(findings[-1].time + 30 * DAY * 10**6)
    assert stage.open_incidents == stage.memory_bytes == 0
    check(records)
    return records


def check(records):
    for record in records[:20]:
        VALIDATOR.validate(record.to_dict())
    for history in histories(records):
        assert [each.status == "open" for each in history] == [True] * (len(history) - 1) + [False]
        assert history[-2].page == history[-1].page
        assert [each.page for each in history] == sorted(each.page for each in history)
        assert all(
            r.page != (r.decision.rule in ("ordinary", "waiting", "muted", "noise"))
            for r in history
        )
        assert len({each.at for each in history}) == len(history)


def histories(records):
    by_id = {}
    for record in records:
        by_id.setdefault(record.id, []).append(record)
    return list(by_id.values())


def pages(records):
    """The record with which each incident paged."""
    return [
        next(r for r in history if r.page) for history in histories(records) if history[-1].page
    ]


def rules(records):
    """Those by which incidents paged, in order of time."""
    return [page.decision.rule for page in sorted(pages(records), key=seconds)]


def hosts(record):
    return [int(group["host"]) for group in record.groups]


def save(stage, store):
    for key, value in stage.changes():
        store.pop(key, None)
        store |= {key: value} if value else {}
    stage.mark_saved()
    return store
