"""Fleets whose members move together, and runs of them."""

import numpy as np
from scipy.signal import lfilter

from cpmstream.config import IncidentsConfig, MonitorConfig, build
from cpmstream.files.chunk import Chunk, Share
from cpmstream.monitors.observations import Observations
from cpmstream.replay.engine import Replay
from tests.monitors.feed import START

DAY = 288  # points


def load(rng, points, swing=0.25):
    """A daily cycle from 15 to 35, which swings from day to day."""
    wander = lfilter([np.sqrt(1 - 0.995**2)], [1, -0.995], rng.normal(size=points))
    return (25 + 10 * np.sin(2 * np.pi * np.arange(points) / DAY)) * np.exp(swing * wander)


def pool(seed=0, members=12, points=6 * DAY, sizes=0.02, noise=0.04):
    """A column for each member."""
    rng = np.random.default_rng(seed)
    shared = load(rng, points)[:, None] * np.exp(rng.normal(0, sizes, members))
    return shared * rng.normal(1, noise, (points, members))


def observed(table, seconds=None, drivers=None, labels=None, pace=300):
    """The readings that are not NaN, in order of time. Column n is the series `sn`."""
    seconds = np.arange(len(table))[:, None] * pace + (0 if seconds is None else seconds)
    times = np.broadcast_to(np.rint(1e6 * seconds).astype(np.int64) + START * 10**6, table.shape)
    row, column = np.nonzero(~np.isnan(table))
    order = np.argsort(times[row, column], kind="stable")
    row, column = row[order], column[order]
    keys = [b"s%d" % n for n in column]
    packed = labels and [b"pool\0" + labels[n].encode() for n in column]
    vectors = None if drivers is None else np.atleast_3d(drivers)[row, column]
    return Observations(
        keys, table[row, column], times[row, column], np.arange(len(row)), packed, vectors
    )


def replayed(observations, per_day=5, **settings):
    """The events, the first record of each incident that paged, and the closing words."""
    config = build(MonitorConfig, {"name": "cpu", "key": "host", "time": "ts", **settings})
    engine = Replay([config], False, IncidentsConfig(pages_per_day=per_day))
    events = engine.apply(Chunk([Share("cpu", None, observations)], [], dict, "", 1.0))
    events += engine.finish()
    pages = {record.id: record for record in reversed(engine.incidents) if record.page}
    return events, sorted(pages.values(), key=lambda record: record.at), engine.summaries()[0]


def point(time, pace=300):
    """Of an event's or an incident's time."""
    return (np.datetime64(time.removesuffix("Z"), "s").astype(int) - START) / pace
