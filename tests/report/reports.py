import json
import re

import numpy as np

from cpmstream.config import MonitorConfig
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.observations import NO_TIME, Observations

START = 1_772_409_600 * 10**6
MINUTE = 60 * 10**6


def observations(key, values, times="minutes"):
    count = len(values)
    if isinstance(times, str):
        times = START + MINUTE * np.arange(count)
    times = np.full(count, NO_TIME) if times is None else np.asarray(times, np.int64)
    return Observations([key] * count, np.asarray(values, float), times, np.arange(count))


def steps(*levels, each=400, seed=1):
    return np.repeat(levels, each) + np.random.default_rng(seed).normal(size=each * len(levels))


def replay(report, batches, **settings):
    """Pass batches through a real monitor into a report, and give its budget by name."""
    monitor = Monitor(MonitorConfig(**{"name": "temperature", "arl0": 1e6} | settings))
    series = SeriesSet(monitor)
    report.watch(series)
    if series.needs_all_series:
        series.enroll([])
    for batch in batches:
        report.add(monitor, batch, series.apply(batch))
    report.add(monitor, observations(b"", []), series.finish())
    return {monitor.name: series.expected_false_events()}


def charts(path):
    return json.loads(re.search(r'id="charts"[^>]*>(.*?)</script>', path.read_text())[1])
