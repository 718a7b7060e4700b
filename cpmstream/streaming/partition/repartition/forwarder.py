"""The sending side: one monitor's observations of one source partition, as blocks."""

import dataclasses
import math
import time
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from cpmstream.config.monitor import MonitorConfig
from cpmstream.kafka.transactions import Message
from cpmstream.monitors.clock.order import START
from cpmstream.monitors.expect.peers.candidates import Candidates
from cpmstream.monitors.expect.peers.groups import Groups
from cpmstream.monitors.expect.peers.members import hashes_of
from cpmstream.monitors.observations import Observations
from cpmstream.streaming.partition.repartition.block import Block, meaning
from cpmstream.streaming.partition.repartition.bytes_column import Numbers
from cpmstream.streaming.partition.repartition.rows import OFFSET, PLACE, TIME, Rows
from cpmstream.streaming.partition.storage.changelog import pack

_BLOCK_BYTES = 400_000
_REPORT_SECONDS = 0.5
"""How often a target that gets no rows is told that the source has moved."""
_REMIND_SECONDS = 20.0
"""How often it is told again, in case it has lost what it knew."""


class Forwarder:
    """Gathers observations until they are published."""

    def __init__(
        self, monitor: MonitorConfig, partition: int, partitions: int, topic: str, targets: int
    ) -> None:
        self.missed = False
        self._topic, self._targets = topic, targets
        self._report = Block(
            monitor=monitor.name,
            meaning=meaning(monitor),
            partition=partition,
            partitions=partitions,
        )
        self._peers = (Groups(monitor), Candidates()) if monitor.peers else None
        self._batches: list[Rows] = []
        self._watermark = START
        self._told: tuple[int, float] = -1, -math.inf
        """The position that all targets know, and since when."""

    def add(self, observations: Observations, offsets: Numbers, places: Numbers) -> None:
        """`offsets` and `places` are those of all the batch's records."""
        self._watermark = int(places[-1]) if len(places) else self._watermark
        if len(observations):
            records = observations.rows
            if self._peers:
                groups = self._peers[0].numbers(observations)
                observations = dataclasses.replace(observations, groups=groups)
            self._batches.append(Rows.of(observations, offsets[records], places[records]))

    def is_due(self, position: int) -> bool:
        return bool(self._batches) or self._owes_report(position)

    def drain(self, position: int) -> Iterator[Message]:
        """The blocks for all the input before `position`."""
        report = replace(self._report, watermark=self._watermark, position=position)
        shares = self._shares(report)
        if to_all := self._owes_report(position) or len(shares) == self._targets:
            self._told = position, time.monotonic()
        for target in range(self._targets) if to_all else sorted(shares):
            address = {"target": target, "targets": self._targets} if self._peers else {}
            blocks = [replace(each, **address) for each in shares.get(target, [report])]
            blocks[0] = replace(blocks[0], missed=self.missed)
            yield from (Message(self._topic, None, pack(each), partition=target) for each in blocks)
        self.missed = False

    def _shares(self, report: Block) -> dict[int, list[Block]]:
        """Takes the rows that have gathered, by target."""
        if not self._batches:
            return {}
        rows, self._batches = Rows.joined(self._batches), []
        checksums = rows.keys.checksums()
        # Narrow numbers are sorted by radix.
        owners = (checksums % self._targets).astype(np.min_scalar_type(self._targets))
        if self._peers:
            rows.extras["members"] = checksums.astype(np.float64)
            wanted = self._peers[1].wanted(
                rows.extras["groups"], hashes_of(checksums), rows.counts[TIME]
            )
            if wanted.all():  # as with small groups, which are their own samples
                return dict.fromkeys(range(self._targets), _blocks(report, rows))
            shares = (
                rows.take(np.flatnonzero(wanted | (owners == n))) for n in range(self._targets)
            )
        else:
            rows = rows.take(np.argsort(owners, kind="stable"))
            spans = pairwise([0, *np.bincount(owners).cumsum().tolist()])
            shares = (rows.piece(start, stop) for start, stop in spans)
        return {n: _blocks(report, share) for n, share in enumerate(shares) if len(share)}

    def _owes_report(self, position: int) -> bool:
        told, told_at = self._told
        wait = _REMIND_SECONDS if position == told else _REPORT_SECONDS
        return self.missed or time.monotonic() - told_at >= wait


def _blocks(report: Block, rows: Rows) -> list[Block]:
    """Each but the last reports only as far as the first row of the next."""
    most, blocks = max(_BLOCK_BYTES // int(rows.sizes().max()), 1), []
    for start in range(0, len(rows), most):
        block = replace(report, packed=rows.piece(start, stop := start + most).packed())
        if stop < len(rows):
            position, watermark = rows.counts[[OFFSET, PLACE], stop].tolist()
            block = replace(block, watermark=watermark, position=position)
        blocks.append(block)
    return blocks
