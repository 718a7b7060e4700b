import json
import time
from types import SimpleNamespace

from cpmstream.alerts.notice import Event, Incident, read_notice


def event(identity, kind="change", key="pump-17", **fields):
    common = {
        "id": str(identity),
        "type": kind,
        "monitor": "temperature",
        "key": key,
        "changed_at": "2026-03-01T10:14:00Z",
        "detected_at": "2026-03-01T10:14:50Z",
        "summary": f"{kind} of {key}",
    }
    change = {
        "aspect": "level",
        "direction": "up",
        "before": {"count": 1897, "level": 61.2, "spread": 0.8},
        "after": {"count": 6, "level": 68.9, "spread": 0.9},
    }
    return common | (change if kind == "change" else {}) | fields


def incident(identity, status="open", page=True, hosts=("web-1",), monitor="system", **fields):
    members = [
        {"monitor": monitor, "key": host, "event": None, "summary": f"load of {host} rose"}
        for host in hosts[:20]
    ]
    return {
        "id": identity,
        "type": "incident",
        "status": status,
        "page": page,
        "score": 14.2,
        "began_at": "2026-03-01T10:14:00Z",
        "at": "2026-03-01T10:21:00Z",
        "groups": [{"host": host} for host in hosts[:100]],
        "group_count": len(hosts),
        "series_count": len(hosts),
        "common": {},
        "members": members,
        "summary": f"{identity} on {len(hosts)}",
    } | fields


def notice(offset, *arguments, age=0, **fields):
    return read(event(offset, *arguments, **fields), offset, age)


def read(content, offset=0, age=0):
    value, timestamp = json.dumps(content).encode(), (time.time() - age) * 1000
    record = SimpleNamespace(value=value, partition=0, offset=offset, timestamp=timestamp)
    return read_notice(record, Incident if content["type"] == "incident" else Event)
