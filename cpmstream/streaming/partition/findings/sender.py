"""The sending side: the findings of one partition's monitors, as blocks."""

import math
import time
from collections.abc import Iterator
from operator import attrgetter

import numpy as np
from aiokafka import TopicPartition
from numpy.typing import NDArray

from cpmstream.kafka.transactions import Message
from cpmstream.monitors import SeriesSet, finding
from cpmstream.monitors.observations import MICROSECONDS
from cpmstream.streaming.partition.findings.block import FindingBlock, TimeSummary, latest_present
from cpmstream.streaming.partition.storage.changelog import pack

_BLOCK_BYTES, _BLOCK_FINDINGS = 400_000, 2048
_MOST_FINDINGS = 20_000
_REPORT_SECONDS, _BACKLOG_SECONDS = 1.0, 4.0
"""How often findings are worth a transaction of their own: when up to date, and when not."""
_REMIND_SECONDS = 30.0
"""How often a source that has not moved says where it is, in case its reader has lost that."""
_SAMPLE = 64


class Sender:
    """Gathers findings until they are published."""

    def __init__(self, topic: str, tp: TopicPartition, has_monitors: bool) -> None:
        self.catching_up = False
        self._topic, self._tp = topic, tp
        self._findings: list[finding.Finding] = []
        self._heard = TimeSummary()
        self._watermarks: dict[str, float] = {}
        self._watermark = -math.inf if has_monitors else math.inf
        self._told: tuple[int, float] = -1, -math.inf
        """The position that was last sent, and when."""

    def add(self, findings: list[finding.Finding]) -> None:
        self._findings += findings

    def hear(self, series: SeriesSet, times: NDArray[np.int64]) -> None:
        """Note the times of observations that the series have just been given."""
        if not len(times):
            return
        present = times[times <= latest_present(time.time())]
        latest = int(present.max()) if len(present) else None
        heard = TimeSummary(len(present), len(times) - len(present), latest, int(times.max()))
        self._heard = self._heard.plus(heard)
        # The lower quartile, which a few wrong clocks do not move.
        sample = np.sort(times[:: len(times) // _SAMPLE + 1])
        watermark, config = float(sample[len(sample) // 4]), series.monitor.config
        if series.now is not None:  # a silence is told only when the clock has passed it
            watermark = min(watermark, series.now)
        waits = (config.duration("every") or 0) + (config.duration("lateness") or 0)
        self._watermarks[config.name] = watermark - waits * MICROSECONDS

    def is_due(self, position: int) -> bool:
        told, told_at = self._told
        wait = _BACKLOG_SECONDS if self.catching_up else _REPORT_SECONDS
        wait = wait if self._findings or position != told else _REMIND_SECONDS
        return time.monotonic() - told_at >= wait or len(self._findings) > _MOST_FINDINGS

    def drain(self, position: int) -> Iterator[Message]:
        """The blocks for all the input before `position`."""
        if not (self._findings or self._heard.furthest is not None or self.is_due(position)):
            return
        before, self._watermark = (
            self._watermark,
            min(self._watermarks.values(), default=self._watermark),
        )
        pieces = list(_pieces(sorted(self._findings, key=attrgetter("time")))) or [(math.inf, b"")]
        places = [max(before, min(first, self._watermark)) for first, _ in pieces]
        uncounted = TimeSummary(latest=self._heard.latest, furthest=self._heard.furthest)
        for number, (_, findings) in enumerate(pieces):
            last = number == len(pieces) - 1
            block = FindingBlock(
                topic=self._tp.topic,
                partition=self._tp.partition,
                findings=findings,
                place=places[number],
                watermark=self._watermark if last else places[number + 1],
                position=position if last else self._told[0],
                heard=self._heard if last else uncounted,
                catching_up=self.catching_up,
            )
            yield Message(self._topic, None, pack(block), partition=0)
        self._findings, self._heard, self._watermarks = [], TimeSummary(), {}
        self._told = position, time.monotonic()


def _pieces(
    findings: list[finding.Finding], most: int = _BLOCK_FINDINGS
) -> Iterator[tuple[float, bytes]]:
    """Packed, each with the time of its first finding."""
    for start in range(0, len(findings), most):
        piece = findings[start : start + most]
        packed = finding.pack(piece)
        if len(packed) > _BLOCK_BYTES and len(piece) > 1:
            yield from _pieces(piece, (len(piece) + 1) // 2)
        else:
            yield float(piece[0].time), packed
