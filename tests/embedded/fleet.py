"""Six hosts for nine days, of which one is out of its range for five hours."""

import numpy as np

START, DAY = 1_700_000_000, 86_400
MONITOR = {"name": "cpu", "topic": "hosts", "key": "host", "value": "cpu", "time": "ts"}


def config(**settings):
    monitor = {name: given for name, given in (MONITOR | settings).items() if given is not None}
    return {"incidents": {}, "monitor": [monitor]}


def readings(days=9, hosts=6):
    chance = np.random.default_rng(0)
    return [
        {
            "ts": START + second,
            "host": f"h{host}",
            "cpu": round(chance.normal(50) + 15 * (host == 2 and 8 <= second / DAY < 8.2), 2),
        }
        for second in range(0, days * DAY, 300)
        for host in range(hosts)
    ]


def placeless(events):
    return [{name: field for name, field in each.items() if name != "source"} for each in events]


def split(records):
    """The events without their sources, and the incident records."""
    events = [each for each in records if each["type"] != "incident"]
    return placeless(events), [each for each in records if each["type"] == "incident"]
