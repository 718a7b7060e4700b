"""The workers of the fleet in `inputs_2.py`, with changelogs and a topic that are in memory."""

import json
import time

from aiokafka import TopicPartition

from cpmstream.config import IncidentsConfig, MonitorConfig, build
from cpmstream.monitors import Monitor
from cpmstream.streaming.inputs import Findings
from cpmstream.streaming.partition.findings.block import FindingBlock
from cpmstream.streaming.partition.findings.processor import IncidentProcessor
from cpmstream.streaming.partition.findings.sender import Sender
from cpmstream.streaming.partition.storage.changelog import (
    PROGRESS_KEY,
    Progress,
    series_prefix,
    unpack,
)
from tests.monitors.feed import restore
from tests.released import inputs_2 as inputs
from tests.streaming.partition.findings.model import Store

SERIES_PREFIX = series_prefix(inputs.FLEET_MONITOR["name"])
_TURN = inputs.HOUR // 2


class Fleet:
    """Takes up each partition's changelog, that of the incidents, and the topic of findings."""

    def __init__(self, changelogs, incidents, blocks):
        monitor = Monitor(build(MonitorConfig, inputs.FLEET_MONITOR), findings=True)
        sources = [TopicPartition("hosts", number) for number in range(inputs.PARTITIONS)]
        self.sets, self.offsets = [], []
        for changelog in map(Store, changelogs):
            progress = unpack(changelog[PROGRESS_KEY], Progress, "the changelog")
            stored = dict(changelog.items(SERIES_PREFIX))
            self.sets.append(restore(monitor, stored, progress.clocks.get(monitor.name)))
            self.offsets.append(progress.applied)
        self._senders = [Sender("signs", tp, has_monitors=True) for tp in sources]
        findings = Findings(build(IncidentsConfig, inputs.FLEET_INCIDENTS), ["hosts"], False)
        self.processor = IncidentProcessor(findings, sources, Store(incidents), 60)
        self.position = unpack(incidents[PROGRESS_KEY], Progress, "the changelog").applied
        self.blocks, self.events = list(blocks), []

    def run(self, start, stop):
        """The incident records that the readings between these times give."""
        records = self.read_findings()
        for since in range(start, stop, _TURN):
            self.feed(since, min(since + _TURN, stop))
            records += self.read_findings()
        return records

    def feed(self, start, stop):
        for number, (series, sender) in enumerate(zip(self.sets, self._senders, strict=True)):
            readings = inputs.fleet_readings(number, start, stop)
            self.events += [json.loads(event.to_json()) for event in series.apply(readings)]
            self.offsets[number] += len(readings)
            sender.add(series.take_findings())
            sender.hear(series, readings.times)
            self.blocks += [message.value for message in sender.drain(self.offsets[number])]

    def read_findings(self, flush=True):
        for offset in range(self.position, len(self.blocks)):
            self._read_again(offset)
            self.processor.enter(offset, self._block(offset), time.time())
        self.position = len(self.blocks)
        self._read_again(self.position)
        if flush:
            self.processor.flush(self.position, time.time())
            self._read_again(self.position)
        records, self.processor.records = self.processor.records, []
        return [json.loads(record.to_json()) for record in records]

    def _read_again(self, position):
        """Blocks that the merge had taken in, and not yet let go, are not in its changelog."""
        while (wanted := self.processor.merge.wanted) is not None:
            for offset in range(wanted, position):
                self.processor.reload(offset, self._block(offset), wanted)
            self.processor.scanned(wanted, position, time.time())

    def _block(self, offset):
        return unpack(self.blocks[offset], FindingBlock, "the topic of findings")
