"""Shares out the rows of a monitor with `peers`: each to its own partition, a sample to all."""

from dataclasses import replace

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.expect.peers.groups import HOME, OWN, ROLES, Groups
from cpmstream.monitors.expect.peers.sample import Sampler
from cpmstream.monitors.observations import Observations
from cpmstream.streaming.partition.repartition.rows import Rows


class PeerRouter:
    def __init__(self, monitor: MonitorConfig, targets: int) -> None:
        self._groups, self._sampler, self._targets = Groups(monitor), Sampler(), targets
        self._sampled: list[Array] = []

    def marked(self, observations: Observations) -> Observations:
        marked = self._groups.marked(observations)
        self._sampled.append(self._sampler.wanted(marked))
        return marked

    def shares(self, rows: Rows, owners: Array) -> dict[int, Rows]:
        """By target, of all the rows that were marked since the last call."""
        sampled, self._sampled = np.concatenate(self._sampled), []
        hashes = rows.extras["members"].astype(np.int64) // ROLES * ROLES
        homes, shares = rows.extras["groups"].astype(np.int64) % self._targets, {}
        for target in range(self._targets):
            members = hashes + OWN * (own := owners == target) + HOME * (homes == target)
            share = replace(rows, extras=rows.extras | {"members": members.astype(np.float64)})
            if len(wanted := np.flatnonzero(own | sampled)):
                shares[target] = share if len(wanted) == len(rows) else share.take(wanted)
        return shares
