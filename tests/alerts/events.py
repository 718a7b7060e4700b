import json
import time
from types import SimpleNamespace

from cpmstream.alerts.notice import read_notice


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


def notice(offset, *arguments, age=0, **fields):
    value = json.dumps(event(offset, *arguments, **fields)).encode()
    timestamp = (time.time() - age) * 1000
    return read_notice(
        SimpleNamespace(value=value, partition=0, offset=offset, timestamp=timestamp)
    )
