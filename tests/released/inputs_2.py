"""The readings that the series of format 2 had seen, and those that follow. Never edit them.

They come from `RandomState`, whose streams numpy never changes, and are rounded so that every
CPU gives the same. The fixtures hold a checksum of them.
"""

import zlib
from typing import NamedTuple

import numpy as np

from cpmstream.monitors.identity import packed_labels
from cpmstream.monitors.observations import MICROSECONDS, Observations

START = 1_740_960_000  # Monday, 2025-03-03T00:00:00Z
HOUR, DAY = 3600, 86_400
KEY = b"a"
FOLLOWING = 600
"""How many readings follow those that were stored."""


class Case(NamedTuple):
    """One series. A level that is raised by 1 is an unmistakable step."""

    signal: str
    settings: dict = {}  # noqa: RUF012
    stored: int = 1500
    pace: int = 300
    incidents: bool = False
    fault: int = 0
    """So many of the last stored readings were raised."""


def _known(method, **options):
    return {"method": method, "options": options}


_VECTOR = {"value": ["x", "y", "z"], "method": "multivariate-cusum"}
_LEARNING = {
    "iid": Case("iid"),
    "ar": Case("ar"),
    "nightly-job": Case("nightly", stored=2950),
    "bursty": Case("bursty", stored=2950),
    "on-off": Case("on-off", stored=2950),
    "young": Case("iid", stored=45),
    "newborn": Case("iid", stored=5),
    "log": Case("lognormal", {"transform": "log"}),
    "season-1d": Case("daily", {"season": "1d"}, 2950),
    "season-1d-young": Case("daily", {"season": "1d"}, 400),
    "season-1d-log": Case("daily-log", {"season": "1d", "transform": "log"}, 2950),
    "season-7d": Case("weekly", {"season": "7d"}, 3500, 900),
    "season-7d-log": Case("weekly-log", {"season": "7d", "transform": "log"}, 3500, 900),
    "rate": Case("counter", {"transform": "rate"}),
    "diff": Case("counter", {"transform": "diff"}),
    "angle": Case("angle", {"transform": "angle"}),
    "every": Case("iid", {"every": "5m"}, 4502, 100),
    "every-p95": Case("iid", {"every": "5m", "aggregate": "p95", "lateness": "5m"}, 4502, 100),
    "budget": Case("iid", {"false_alarms_per_day": 0.1, "fleet_size": 100}),
    "mood": Case("iid", {"method": "mood", "window": 48}),
    "student": Case("ar", {"method": "student"}),
    "mann-whitney": Case("ar", {"method": "mann-whitney"}),
    "events": Case("events", {"kind": "events"}),
    "arrivals": Case("arrivals", {"kind": "arrivals"}),
    "arrivals-every": Case("arrivals", {"kind": "arrivals", "every": "30m"}, 6000),
    "in-a-fault": Case("iid", fault=60),
    "in-a-fault-season": Case("daily", {"season": "1d"}, 2950, fault=60),
    "at-the-start-of-a-fault": Case("iid", fault=2),
}
_UNGUARDED = {"learn_dependence": False}
_PLAIN = {
    "plain": Case("iid", _UNGUARDED),
    "plain-log": Case("lognormal", {**_UNGUARDED, "transform": "log"}),
    "plain-rate": Case("counter", {**_UNGUARDED, "transform": "rate"}),
    "plain-every": Case("iid", {**_UNGUARDED, "every": "5m"}, 4502, 100),
    "plain-events": Case("events", {**_UNGUARDED, "kind": "events"}),
    "plain-arrivals": Case("arrivals", {**_UNGUARDED, "kind": "arrivals"}),
    "plain-in-a-fault": Case("iid", _UNGUARDED, fault=60),
    **{
        f"plain-{method}": Case("iid", {**_UNGUARDED, "method": method})
        for method in ("student", "glr", "kolmogorov-smirnov", "npsre")
    },
    **{
        method: Case("iid", {"method": method})
        for method in ("cusum", "shiryaev-roberts", "npsri", "lorden")
    },
    "known-baseline": Case("iid", _known("cusum", mean=50, sd=1)),
    "known-rate": Case("events", {"kind": "events", **_known("bernoulli-cusum", p0=0.05)}),
    "vector": Case("vector", _VECTOR),
}
_ALSO_WITH_INCIDENTS = (
    *("iid", "ar", "nightly-job", "bursty", "on-off", "young", "season-1d", "season-7d-log"),
    *("rate", "angle", "every", "events", "arrivals", "in-a-fault", "in-a-fault-season"),
    *("plain", "known-baseline", "vector"),
)
CASES = _LEARNING | _PLAIN
CASES |= {f"{n}+incidents": CASES[n]._replace(incidents=True) for n in _ALSO_WITH_INCIDENTS}
PLAIN = [name for name in CASES if name.removesuffix("+incidents") in _PLAIN]
"""Those whose events the papers define."""


def readings(case, step_at=None, repaired=True):
    """What was stored and what follows, which is raised from its reading `step_at` on."""
    count = case.stored + FOLLOWING
    raised = np.zeros(count)
    raised[case.stored - case.fault : case.stored if repaired else count] = bool(case.fault)
    if step_at is not None:
        raised[case.stored + step_at :] += 1
    random = np.random.RandomState(zlib.crc32(case.signal.encode()))
    seconds = np.arange(count) * case.pace
    if case.signal == "arrivals":
        seconds = np.cumsum(np.ceil(random.exponential(case.pace, count) / (1 + 7 * raised)))
    values = _signal(case.signal, seconds, raised, random).round(3)
    vectors = values if values.ndim == 2 else None
    values = values if vectors is None else vectors.mean(axis=1)
    whole = Observations([KEY] * count, values, _times(seconds), np.arange(count), vectors=vectors)
    return whole.piece(0, case.stored), whole.piece(case.stored, count)


def _signal(name, seconds, raised, random):
    count = len(seconds)
    noise = random.normal(size=count)
    level = 50 + 12 * raised
    day = np.sin(2 * np.pi * seconds / DAY)
    week = day - 1.5 * (seconds // DAY % 7 >= 5)
    match name:
        case "iid" | "arrivals":
            return level + noise
        case "ar":
            for index in range(1, count):
                noise[index] = 0.8 * noise[index - 1] + 0.6 * noise[index]
            return level + noise
        case "nightly":
            return level + noise + 30 * (seconds % DAY // HOUR == 2)
        case "bursty":
            bursts = np.convolve(random.rand(count) < 0.01, np.ones(3))[:count]
            return level + noise + bursts * random.uniform(5, 25, count)
        case "on-off":
            switches = np.cumsum(random.randint(6, 18, count))
            return 60 * raised + 20 + 30 * (np.searchsorted(switches, np.arange(count)) % 2) + noise
        case "lognormal":
            return 50 * np.exp(0.1 * noise + raised)
        case "daily" | "weekly":
            return level + noise + 10 * (day if name == "daily" else week)
        case "daily-log" | "weekly-log":
            return 50 * np.exp(0.05 * noise + raised + 0.7 * (day if "daily" in name else week))
        case "counter":
            return np.cumsum((level + noise) * seconds[1])
        case "angle":
            return (358 + 3 * noise + 40 * raised) % 360
        case "events":
            return (random.rand(count) < 0.05 + 0.6 * raised).astype(float)
        case "vector":
            own = random.normal(size=(count, 3)) + 0.5 * noise[:, None]
            return own + np.array([50, 20, 5]) + 12 * np.outer(raised, [0, 1, 0])


FLEET_MONITOR = {"name": "cpu", "topic": "hosts", "silence": "30m", "labels": {"rack": "rack"}}
FLEET_INCIDENTS = {"pages_per_day": 3}
FLEET_PACE, PARTITIONS = 300, 2
HOSTS = [f"host-{number:02}" for number in range(24)]
UPGRADE = 4 * DAY + 12 * HOUR
"""In seconds after `START`, like the times below."""
REPAIR, END = UPGRADE + 3 * HOUR, UPGRADE + 15 * HOUR
STEPPED, SILENT, LATEST, STORM = HOSTS[3], HOSTS[6], HOSTS[9], HOSTS[16:]
"""The findings of `LATEST` were on their way: waiting for the stage, or still in their topic."""
_RAISED = {
    HOSTS[1]: (3 * DAY, 3 * DAY + 2 * HOUR),
    STEPPED: (UPGRADE - 10 * HOUR, REPAIR),
    LATEST: (UPGRADE - 40 * 60, REPAIR),
    **dict.fromkeys(STORM, (UPGRADE - 3 * HOUR, REPAIR)),
}
_SILENT_FROM = UPGRADE - 6 * HOUR


def fleet_readings(partition, start, stop):
    """Those of one partition between two times. Each host's level is 40 plus its number."""
    seconds = np.arange(0, END, FLEET_PACE)
    numbers = np.arange(partition, len(HOSTS), PARTITIONS)
    values = 40 + numbers + np.random.RandomState(partition).normal(size=(len(seconds), 12))
    for column, host in enumerate(HOSTS[partition::PARTITIONS]):
        since, until = _RAISED.get(host, (0, 0))
        values[(since <= seconds) & (seconds < until), column] += 20
        if host == SILENT:
            values[(seconds >= _SILENT_FROM) & (seconds < REPAIR), column] = np.nan
    values[(seconds < start) | (seconds >= stop)] = np.nan
    rows, columns = np.nonzero(~np.isnan(values))
    return Observations(
        [HOSTS[number].encode() for number in numbers[columns]],
        values[rows, columns].round(3),
        _times(seconds[rows]),
        np.arange(len(rows)),
        packed_labels({"rack": [b"rack-%d" % (number // 8) for number in numbers[columns]]}),
    )


def checksum(observations):
    numbers = observations.values if observations.vectors is None else observations.vectors
    return zlib.crc32(
        np.round(numbers * 1000).astype("<i8").tobytes() + observations.times.tobytes()
    )


def _times(seconds):
    return (START + seconds.astype(np.int64)) * MICROSECONDS
