"""Senders, their topic and its reader, with a wall clock that the test moves."""

import time
from types import SimpleNamespace

import numpy as np
from aiokafka import TopicPartition

from cpmstream.config import MonitorConfig
from cpmstream.config.incidents import IncidentsConfig
from cpmstream.monitors.finding import HEARTBEAT, ODD, Finding
from cpmstream.streaming.inputs import Findings
from cpmstream.streaming.partition.findings.block import FindingBlock
from cpmstream.streaming.partition.findings.processor import IncidentProcessor
from cpmstream.streaming.partition.findings.sender import Sender
from cpmstream.streaming.partition.storage.changelog import unpack

SECOND = 10**6
MINUTE = 60 * SECOND
START = 1_700_000_000 * SECOND
STALL_SECONDS = 60
CONFIG = IncidentsConfig(pages_per_day=20, accept_after="1h")
_SERIES = SimpleNamespace(now=None, monitor=SimpleNamespace(config=MonitorConfig(name="m")))


def odd(key, at, strength=30.0, pace=MINUTE, kind=ODD):
    fields = {"began": at, "pace": pace, "strength": strength, "summary": f"{key} rose"}
    return Finding(at, kind, "m", key.encode(), key, {"key": key}, 1, **fields)


def heartbeat(key, at=START):
    return odd(key, at, 0.0, kind=HEARTBEAT)


class Store(dict):
    def get(self, keys):
        return [dict.get(self, key) for key in keys]

    def items(self, prefix):
        return [(key[len(prefix) :], self[key]) for key in self if key.startswith(prefix)]


class Model:
    def __init__(self, sources=2, relayed=False):
        self.sources = [TopicPartition("t", number) for number in range(sources)]
        self.senders = [Sender("signs", tp, has_monitors=True) for tp in self.sources]
        self.ends = [0] * sources
        """Where each source's input ends."""
        self.log, self.published, self.store = [], [], Store()
        self.now, self._saved_at = 0.0, 0
        self._findings = Findings(CONFIG, ["t"], relayed)
        self.crash()

    def send(self, source, findings=(), times=None, position=None):
        """Without `position`, the source gets one more record and reads to its end."""
        if position is None:
            self.ends[source] = position = self.ends[source] + 1
        sender = self.senders[source]
        sender.catching_up = position < self.ends[source]
        sender.add(list(findings))
        sender.hear(_SERIES, np.array(times or [finding.time for finding in findings], np.int64))
        self.log += [unpack(each.value, FindingBlock, "") for each in sender.drain(position)]

    def read(self):
        processor = self.processor
        while (wanted := processor.merge.wanted) is not None or self._position < len(self.log):
            if wanted is None:
                processor.enter(self._position, self.log[self._position], time.time())
                self._position += 1
                continue
            stop = min(wanted + 3, self._position)
            for offset in range(wanted, stop):
                processor.reload(offset, self.log[offset], wanted)
            processor.scanned(wanted, stop, time.time())

    def wait(self, seconds):
        for _ in range(int(2 * seconds)):
            self.now += 0.5
            self.read()
            self.processor.barrier.note_ends(self.ends, self.now)
            self.processor.poll(self._position, True, self.now, time.time())

    def checkpoint(self):
        for key, value in self.processor.changes():
            self.store.pop(key, None)
            self.store |= {} if value is None else {key: value}
        self.processor.mark_saved()
        self.published += self.processor.records
        self.processor.records, self._saved_at = [], self._position

    def crash(self):
        self.processor = IncidentProcessor(self._findings, self.sources, self.store, STALL_SECONDS)
        self._position = self._saved_at

    def rewind(self):
        self._position = 0

    @property
    def records(self):
        return self.published + self.processor.records

    @property
    def paged(self):
        return {record.groups[0]["key"] for record in self.records if record.page}
