"""Events and incident records with charts, made without any detector. Times are in minutes."""

import numpy as np

from tests.alerts.events import event, incident
from tests.console.served import at

DELAY = 6
"""From a change to its event."""


def values(count, before, after, seed=0):
    """The last `DELAY` and one more are at the later level."""
    noise = np.random.default_rng(seed).normal(0, abs(after - before) / 30, count)
    return (np.where(np.arange(count) < count - DELAY - 1, before, after) + noise).tolist()


def step(key, minute, before, after, **fields):
    """It is detected at that minute, and its id is `key@minute`."""
    monitor, times = fields.get("monitor", "temperature"), range(minute - 63, minute + 1)
    told = {
        "changed_at": at(minute - DELAY),
        "detected_at": at(minute),
        "direction": "up" if after > before else "down",
        "before": {"level": before, "spread": 0.3},
        "after": {"level": after, "spread": 0.3},
        "summary": f"{monitor} of {key} went from {before} to {after}",
        "trace": {"times": list(map(at, times)), "values": values(64, before, after, minute)},
    }
    return event(f"{key}@{minute}", key=key, **told | fields)


def excursion(key, start, stop, home, away, **fields):
    left = step(key, start, home, away, **fields)
    return [left, step(key, stop, away, home, undoes=left["id"], **fields)]


def silence(key, start, stop=None, **fields):
    """It is reported ten minutes after its start."""
    times = [("silence", start, start + 10), ("resumed", stop, stop)][: 1 if stop is None else 2]
    return [
        event(f"{key}@{found}", kind, key, changed_at=at(since), detected_at=at(found), **fields)
        for kind, since, found in times
    ]


def member(of, named=True):
    """The series of this event. One that is not `named` has only its sketch."""
    found = {name: of[name] for name in ("monitor", "key", "summary")}
    found |= {"event": of["id"] if named else None, "began_at": of["changed_at"]}
    if trace := of.get("trace"):
        times, last = (column[-48:] for column in trace.values())
        found["sketch"] = {"start": times[0], "end": times[-1], "values": last}
    return found


def record(name, minute, members, **fields):
    hosts = list(dict.fromkeys(each["key"] for each in members))
    told = {
        "began_at": min(each["began_at"] for each in members),
        "at": at(minute),
        "members": members,
        "series_count": len(members),
        "summary": members[0]["summary"],
    }
    return incident(name, hosts=hosts, **told | fields)
