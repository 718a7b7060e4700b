"""The whole product at once: local Kafka, the simulated fleet and a real worker."""

import asyncio
import contextlib
import json
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import aiohttp
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from cpmstream.config import load_config
from cpmstream.config.kafka import required
from cpmstream.kafka.connection import client_arguments, connected_admin
from cpmstream.sandbox.broker import LocalBroker
from cpmstream.sandbox.feed import PARTITIONS, fleet_producer, send
from cpmstream.sandbox.fleet import TOPICS
from cpmstream.sandbox.process import LOOPBACK, Child, free_ports
from cpmstream.sandbox.scenario import PAGES_PER_DAY, PAST, TICKS, Scenario
from cpmstream.sandbox.screen import Screen

_PAST_STEP = 12  # ticks
_STEP_SECONDS = 0.1
_PATIENCE = 600
_LAST_WAIT = 60

# Fills the cache of compiled code while Kafka starts. The worker would report any failure again.
_COMPILE = """
import sys
from cpmstream.config import load_config
from cpmstream.monitors import Monitor
for config in load_config(sys.argv[1]).monitors:
    Monitor(config, findings=True).warm_up()
"""


class DemoFailed(Exception):
    """The worker or the console stopped or stalled. The message ends with its log."""


def run_demo(seed: int, stay: bool = False) -> None:
    """With `stay` it serves the console too, and goes on in real time until it is stopped."""
    screen = Screen()
    # The loop is made first, since one that Ctrl-C leaves half made prints a traceback.
    with asyncio.Runner() as runner, tempfile.TemporaryDirectory(prefix="cpmstream-demo-") as name:
        folder = Path(name)
        broker = LocalBroker(folder / "kafka")
        config = _write_config(folder, broker.address)
        compiling = [sys.executable, "-c", _COMPILE, str(config)]
        try:
            with Child(compiling, folder / "compile.log") as compiler:
                doing = "Starting Apache Kafka (the first run downloads it)"
                with screen.step(doing, f"Apache Kafka is on {broker.address}"):
                    broker.start()
                doing = "Compiling the detectors (a minute or two, on the first run only)"
                with screen.step(doing, "The detectors are compiled"):
                    compiler.wait()
            runner.run(_Demo(config, seed, screen).run(stay))
        finally:
            broker.kill()


def _write_config(folder: Path, broker: str) -> Path:
    data_dir = json.dumps(str(folder / "state"), ensure_ascii=False)
    path = folder / "demo.toml"
    path.write_text(
        f'[kafka]\nbrokers = ["{broker}"]\ngroup = "demo"\ndata_dir = {data_dir}\n'
        f'checkpoint_every = "2s"\n\n[web]\nbind = "{LOOPBACK}:{free_ports(1)[0]}"\n\n'
        f"[incidents]\npages_per_day = {PAGES_PER_DAY}\n\n"
        + (files(__package__) / "monitors.toml").read_text(encoding="utf-8"),
        encoding="utf-8",
    )
    return path


class _Demo:
    def __init__(self, path: Path, seed: int, screen: Screen) -> None:
        self._path = path
        self._config = load_config(path)
        self._kafka = required(self._config.kafka)
        self._screen = screen
        self._scenario = Scenario(int(time.time()), seed)
        self._fleet, self._score = self._scenario.fleet, self._scenario.score
        self._children: dict[str, Child] = {}

    async def run(self, stay: bool) -> None:
        console = None
        async with fleet_producer(self._kafka) as producer:
            with contextlib.ExitStack() as self._stack:
                page = f"http://{self._config.web.bind}"
                done = f"A worker is running, with its status on {page}"
                with self._screen.step("Starting a worker", done):
                    await self._start("worker", page, "run")
                if stay:
                    bind = f"{LOOPBACK}:{free_ports(1)[0]}"
                    console = f"http://{bind}"
                    with self._screen.step("Starting the console", f"The console is on {console}"):
                        await self._start("console", console, "console", "--bind", bind)
                async with AIOKafkaConsumer(
                    self._kafka.output_name,
                    self._kafka.incidents_name,
                    **client_arguments(self._kafka),
                    isolation_level="read_committed",
                    auto_offset_reset="earliest",
                ) as self._published:
                    await self._play(producer)
                    await self._finish()
                self._screen.result(self._score, console)
                if stay:
                    await self._go_on(producer)

    async def _start(self, name: str, page: str, *arguments: str) -> None:
        """Run a command on the config, and wait until it is ready."""
        command = [sys.executable, "-m", "cpmstream", *arguments, str(self._path)]
        child = Child(command, self._path.with_name(f"{name}.log"))
        self._children[name] = self._stack.enter_context(child)
        started = time.monotonic()
        async with aiohttp.ClientSession() as session:
            while True:
                self._check(started)
                try:
                    async with session.get(f"{page}/readyz") as answer:
                        if answer.ok:
                            return
                except (aiohttp.ClientError, TimeoutError):
                    pass
                await asyncio.sleep(0.1)

    async def _play(self, producer: AIOKafkaProducer) -> None:
        fleet, score, started = self._fleet, self._score, time.monotonic()
        self._screen.introduce(fleet, score)
        with self._screen.progress() as progress:
            task = progress.add_task("", total=TICKS)
            while fleet.tick < TICKS:
                ticks, seconds = (_PAST_STEP, 0) if fleet.tick < PAST else (1, _STEP_SECONDS)
                pause = asyncio.create_task(asyncio.sleep(seconds))
                await send(
                    producer, [each for _ in range(ticks) for each in self._scenario.advance()]
                )
                counts = f"{score.records:,} records, {score.events} events"
                progress.update(task, completed=fleet.tick, description=counts)
                await self._show_news()
                self._check(started)
                await pause

    async def _finish(self) -> None:
        """The group's offsets pass a record only after its events are published.

        Incidents come a little later, and no offset says when the last has come.
        """
        started = time.monotonic()
        sources = [TopicPartition(name, at) for name in TOPICS for at in range(PARTITIONS)]
        async with connected_admin(client_arguments(self._kafka)) as admin:
            while True:
                offsets = await admin.list_consumer_group_offsets(self._kafka.group, None, sources)
                if sum(max(each.offset, 0) for each in offsets.values()) >= self._score.records:
                    break
                self._check(started)
                await self._show_news(wait_ms=100)
        give_up_at = time.monotonic() + _LAST_WAIT
        while not self._score.settled and time.monotonic() < give_up_at:
            self._check(started)
            await self._show_news(wait_ms=100)
        ends = await self._published.end_offsets(list(self._published.assignment()))
        for partition, end in ends.items():
            while await self._published.position(partition) < end:
                await self._show_news(wait_ms=100)

    async def _go_on(self, producer: AIOKafkaProducer) -> None:
        """A fleet that stopped sending would be the next incident."""
        fleet = self._fleet
        while True:
            await asyncio.sleep(1)
            if time.time() >= fleet.time_of(fleet.tick + 1):
                await send(producer, fleet.advance())
            self._check(time.monotonic())

    async def _show_news(self, wait_ms: int = 0) -> None:
        for partition, batch in (await self._published.getmany(timeout_ms=wait_ms)).items():
            if partition.topic == self._kafka.output_name:
                self._score.events += len(batch)
                continue
            for incident in (json.loads(record.value) for record in batch):
                if news := self._score.take(incident):
                    self._screen.incident(incident, news, self._score, self._fleet)

    def _check(self, waiting_since: float) -> None:
        stalled = time.monotonic() - waiting_since > _PATIENCE
        for name, child in self._children.items():
            if stalled or not child.running:
                what = "stalled" if child.running else "stopped"
                raise DemoFailed(f"The {name} has {what}. Its log ends:\n{child.output()[-4000:]}")
