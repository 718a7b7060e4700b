"""A consumer group of real worker processes, a load for it, and what an undisturbed run gives."""

import contextlib
import json
import random
import sys
import threading
import time
import urllib.error
import urllib.request
from collections import defaultdict
from itertools import count, groupby, zip_longest
from operator import attrgetter
from pathlib import Path

import numpy as np

from cpmstream.config import load_config
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import Records
from cpmstream.incidents import Teams, records_of
from cpmstream.monitors import Monitor, SeriesSet, finding
from cpmstream.monitors.event import time_text
from cpmstream.sandbox.process import Child
from cpmstream.streaming.inputs import lay_out
from cpmstream.streaming.partition.findings.block import FindingBlock
from cpmstream.streaming.partition.storage import deltas
from cpmstream.streaming.partition.storage.changelog import (
    PROGRESS_KEY,
    Progress,
    series_prefix,
    unpack,
)
from tests.kafka.clients import (
    create_topic,
    free_port,
    produce,
    read_committed,
    read_json,
    unique,
    wait_until,
)
from tests.streaming import admin

ROOT = Path(__file__).parents[2]
START = 1_700_000_000
PLAIN = {"name": "level", "value": "v", "time": "ts", "arl0": 5000}
CLOCKED = PLAIN | {"silence": "1h", "expire_after": "3h"}
REPARTITIONED = PLAIN | {"name": "by alias", "key": "alias"}
INCIDENTS = "[incidents]\npages_per_day = 20\n"


def readings(seed=0, devices=24, partitions=4, garbage=0.01):
    """Endless rounds of records, a minute apart. Levels jump, and devices go away and return."""
    rng = random.Random(seed)
    for minute in count():
        records = []
        for device in range(devices):
            away = (0, 0, 0, 90, 0, 0, 240)[device % 7]
            if (minute + 7 * device) % 400 >= 400 - away:
                continue
            level = 12 * ((minute + 5 * device) // 70 % 2)
            value = {"v": level + rng.gauss(0, 1), "ts": START + 60 * minute, "alias": f"a{device}"}
            if rng.random() < garbage:
                value = rng.randbytes(12)
            records.append({"key": f"d{device}", "value": value, "partition": device % partitions})
        yield records


def encoded(record):
    """One of `readings` as the arguments of `AIOKafkaProducer.send`."""
    value = record["value"]
    value = value if isinstance(value, bytes) else json.dumps(value).encode()
    return record | {"key": record["key"].encode(), "value": value}


def step(key="k", before=100, after=30, start=0, low=0.0, high=20.0, **fields):
    """One series' records, with one unmistakable change."""
    noise = np.random.default_rng(start).normal(size=before + after)
    return [
        (key, {"v": (low if n < before else high) + noise[n], "ts": START + start + n} | fields)
        for n in range(before + after)
    ]


@contextlib.contextmanager
def repeating(work, every):
    """In a thread, with a pause of `every` seconds before each time."""
    stopping = threading.Event()

    def repeat():
        while not stopping.wait(every):
            work()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


class Worker(Child):
    def __init__(self, config, folder, log, fault=None, env=None, options=()):
        self.folder, self.port = folder, free_port()
        program = ["tests.streaming.faulty", fault] if fault else ["cpmstream"]
        options = [*options, "--data-dir", folder, "--bind", f"127.0.0.1:{self.port}"]
        command = [sys.executable, "-m", *program, "run", config, *options]
        super().__init__(command, log, cwd=ROOT, env=env)

    def get(self, path):
        """The status and the text of a page, or (0, "") when there is no answer."""
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}", timeout=10) as page:
                return page.status, page.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def until(self, condition, what):
        def met():
            found = condition()
            assert found or self.running, f"It exited before {what}:\n{self.output()}"
            return found

        return wait_until(met, what)

    def ready(self):
        self.until(lambda: self.get("/readyz")[0] == 200, "the worker is ready")
        return self

    def says(self, text, times=1):
        self.until(lambda: self.output().count(text) >= times, f"the worker says {text!r}")


class Fleet(contextlib.ExitStack):
    def __init__(self, broker, folder, monitors=(PLAIN,), partitions=4, extra="", **kafka):
        super().__init__()
        self.broker, self.folder, self.group = broker, folder, unique("group")
        self.topic = create_topic(broker, partitions=partitions)
        self.workers, self._extra = [], extra
        self._kafka = {"brokers": broker.address.split(","), "group": self.group}
        self._kafka |= {"checkpoint_every": "1s", "session_timeout": "3s"} | kafka
        self.configure(monitors)
        self.callback(self._show_logs)

    def configure(self, monitors, **kafka):
        """Write the config that workers started from now on will run."""
        text = "[kafka]\n" + _toml(self._kafka | kafka) + self._extra
        for monitor in monitors:
            text += "[[monitor]]\n" + _toml({"topic": self.topic} | monitor)
        self.path = self.folder / f"{unique('config')}.toml"
        self.path.write_text(text)
        self.config = load_config(self.path)
        self.inputs = lay_out(self.config.kafka, self.config.monitors)
        self.changelog = self.inputs[0].changelog

    def start(self, folder="a", **options):
        log = self.folder / f"worker-{len(self.workers)}.log"
        self.workers.append(Worker(self.path, self.folder / folder, log, **options))
        return self.enter_context(self.workers[-1])

    def produce(self, records, **options):
        produce(self.broker, self.topic, records, **options)

    def under_load(self, seed=0, partitions=4, **options):
        rounds = readings(seed, partitions=partitions)

        def load():
            # When the broker is killed, whatever got through is the input.
            with contextlib.suppress(Exception):
                self.produce([record for _ in range(6) for record in next(rounds)], **options)

        return repeating(load, every=0.05)

    def records(self, at_least=0):
        return read_committed(self.broker, self.config.kafka.output_name, at_least)

    def events(self, at_least=0):
        return [json.loads(record.value) for record in self.records(at_least)]

    def incidents(self, at_least=0):
        name = self.config.kafka.incidents_name
        if not at_least and name not in admin.call(self.broker, "list_topics"):
            return []
        return read_json(self.broker, name, at_least)

    def rejected(self, at_least=0):
        return read_committed(self.broker, self.config.kafka.rejected_name, at_least)

    def stored(self, changelog=None):
        """What compaction would leave of a changelog, by partition and key, with deltas applied."""
        records = read_committed(self.broker, changelog or self.changelog)
        return {
            (number, key): value
            for number, group in groupby(records, attrgetter("partition"))
            for key, value in deltas.folded((each.key, each.value) for each in group).items()
        }

    def progress(self, changelog=None):
        stored = self.stored(changelog).items()
        return {n: unpack(v, Progress, "") for (n, key), v in stored if key == PROGRESS_KEY}

    def checkpointed(self):
        """The sum of the source offsets in checkpoints."""
        return sum(admin.group_offsets(self.broker, self.group, self.topic).values())

    def await_checkpoint(self):
        before = self.checkpointed()
        wait_until(lambda: self.checkpointed() > before, "a checkpoint")

    def settle(self):
        """Wait until all input is in a checkpoint, and none is waiting to be merged."""
        for each in self.inputs:

            def caught_up(each=each):
                assert any(worker.running for worker in self.workers), "No worker is running"
                ends = admin.end_offsets(self.broker, each.topic)
                if not ends or admin.group_offsets(self.broker, self.group, each.topic) != ends:
                    return False
                saved = self.progress(each.changelog).values() if each.internal else ()
                merges = [merge for progress in saved for merge in progress.merges.values()]
                return not any(s.holding for merge in merges for s in merge.state.sources)

            wait_until(caught_up, f"the group to catch up on {each.topic}")

    def assert_undisturbed(self, only=None):
        """The events, rejections and final state are those of one pass over the input.

        `only` names the monitors to compare, if not all.
        """
        self.settle()
        names = only or [monitor.name for monitor in self.config.monitors]
        prefixes = tuple(map(series_prefix, names))
        events, rejected, state, findings = self._undisturbed()
        stored = [item for each in self.inputs for item in self.stored(each.changelog).items()]
        assert len(events) > 0
        _assert_same(*(_by_series(each, names) for each in (self.events(), events)))
        found = [(*_position(record), record.key, record.value) for record in self.rejected()]
        _assert_same(sorted(found), sorted(rejected))
        _assert_same(
            sorted((key, value) for (_, key), value in stored if key.startswith(prefixes)),
            sorted((key, value) for key, value in state if key.startswith(prefixes)),
        )
        if self.config.incidents:
            self._assert_incidents_whole(findings)

    def assert_incidents_of_a_backlog(self):
        """The records are those of all findings in order, and then what the wall clock added."""
        findings = sorted(self._undisturbed()[-1], key=lambda each: each.time)
        expected = [json.loads(r.to_json()) for r in records_of(self.config.incidents, findings)]
        # The last few would take minutes of the wall clock.
        last = time_text(findings[-1].time)
        expected = [record for record in expected if record["at"] < last]
        assert len(expected) > 5
        _assert_same(self.incidents(at_least=len(expected))[: len(expected)], expected)

    def _assert_incidents_whole(self, findings):
        """What holds even where a stall has made findings late: each was sent once, no record
        was repeated, and those that were published are the ones that the stored stage has told.
        """
        topic = f"{self.group}-signs"
        blocks = [unpack(r.value, FindingBlock, "") for r in read_committed(self.broker, topic)]
        sent = [
            each for block in blocks if block.findings for each in finding.unpack(block.findings)
        ]
        order = attrgetter("monitor", "series", "time", "kind")
        _assert_same(sorted(sent, key=order), sorted(findings, key=order))

        self.incidents(at_least=1)

        def agrees():
            stored = self.stored(f"{self.group}-incidents-changelog").items()
            pieces = [(key[2:], value) for (_, key), value in stored if key.startswith(b"i\0")]
            last = {record["id"]: record["status"] for record in self.incidents()}
            still_open = list(last.values()).count("open")
            return Teams(self.config.incidents, pieces).open_incidents == still_open

        wait_until(agrees, "the open incidents to be those that are stored")
        histories = defaultdict(list)
        for record in self.incidents():
            histories[record["id"]].append(record)
        for history in histories.values():
            assert {record["status"] for record in history[: max(len(history) - 1, 1)]} == {"open"}
            assert len({record["at"] for record in history}) == len(history)
            assert [record["page"] for record in history] == sorted(r["page"] for r in history)

    def _undisturbed(self):
        """Reads with aiokafka's own consumer, and shares no code with the worker's runtime."""
        events, rejected, state, findings = [], [], [], []
        for topic in {monitor.topic for monitor in self.config.monitors}:
            configs = [monitor for monitor in self.config.monitors if monitor.topic == topic]
            monitors = [
                Monitor(config, bool(self.config.incidents), incidents=self.config.incidents)
                for config in configs
            ]
            for number, group in groupby(read_committed(self.broker, topic), lambda r: r.partition):
                records = list(group)
                keys, values, times = zip(
                    *[(r.key, r.value, r.timestamp) for r in records], strict=True
                )
                decoded = Decoder(configs).decode(Records(list(keys), list(values), times))
                for row in (rejection.row for rejection in decoded.rejections):
                    rejected.append((topic, number, records[row].offset, keys[row], values[row]))
                for monitor, observations in zip(monitors, decoded.observations, strict=True):
                    series, source = SeriesSet(monitor), {"topic": topic, "partition": number}
                    for event in series.apply(observations):
                        offset = records[event.row].offset
                        events.append(json.loads(event.to_json(source | {"offset": offset})))
                    prefix = series_prefix(monitor.name)
                    state += [(prefix + key, data) for key, data in series.changes() if data]
                    findings += series.take_findings()
        return events, rejected, state, findings

    def _show_logs(self):
        for number, worker in enumerate(self.workers):
            print(f"--- worker {number}, at {time.strftime('%X')}\n{worker.output()}")


def _assert_same(found, expected):
    """Says where they part, since a diff of thousands of items takes minutes."""
    for ours, theirs in zip_longest(found, expected):
        assert ours == theirs, f"Of {len(found)} found {ours}, of {len(expected)} expected {theirs}"


def _by_series(events, monitors):
    """In a stable order that keeps each series' own."""
    chosen = [event for event in events if event["monitor"] in monitors]
    return sorted(chosen, key=lambda event: (event["monitor"], event["key"]))


def _position(record):
    headers = dict(record.headers)
    return headers["topic"].decode(), int(headers["partition"]), int(headers["offset"])


def _toml(table):
    def value(item):
        if not isinstance(item, dict):
            return json.dumps(item)
        return "{" + ", ".join(f'"{name}" = {value(each)}' for name, each in item.items()) + "}"

    return "".join(f"{name} = {value(item)}\n" for name, item in table.items())
