"""What all partitions of one consumed topic share: monitors, decoder, table, agent and totals."""

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import faust
from mode.utils.queues import FlowControlEvent, ThrowableQueue

from cpmstream.config.kafka import KafkaConfig
from cpmstream.config.registry import RegistryConfig
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.hooks import Hooks
from cpmstream.formats.rejection_log import RejectionLog
from cpmstream.kafka.batches import Batch
from cpmstream.kafka.topics import TopicFacts
from cpmstream.monitors import Monitor
from cpmstream.streaming.inputs import Input

_TAKE_OVER_SECONDS = 15.0


class Job(NamedTuple):
    batch: Batch
    apply: Callable[[Batch], None]
    done: asyncio.Future[None]


class BatchChannel(faust.Channel):
    """The channel of a watched topic's agent. Each item is a `Job`: a whole fetched batch."""

    def __init__(self, app: faust.App, *, topic: str, **options: Any) -> None:
        # Not one of the app's queues, which Faust empties whenever it resumes its own fetching.
        flow = FlowControlEvent(initially_suspended=False)
        options["queue"] = options.get("queue") or ThrowableQueue(flow_control=flow)
        super().__init__(app, **options)
        self._topic = topic

    def clone(self, **options: Any) -> Any:
        options.update(topic=self._topic, queue=self.queue)
        return super().clone(**options)

    def get_topic_name(self) -> str:
        return self._topic

    async def submit(self, batch: Batch, apply: Callable[[Batch], None]) -> None:
        """Wait for the agent to apply the batch. Raises what `apply` raised."""
        job = Job(batch, apply, asyncio.get_running_loop().create_future())
        self.queue.put_nowait(job)
        await job.done


async def apply_batches(jobs: faust.StreamT[Job]) -> None:
    """Runs a topic's monitors, or the incident stage, over the batches of its partitions."""
    async for job in jobs:
        if job.done.cancelled():
            continue
        try:
            job.apply(job.batch)
        except Exception as error:
            # For the partition's owner to deal with. Faust would restart us and skip the batch.
            job.done.set_exception(error)
        else:
            job.done.set_result(None)


@dataclass(slots=True)
class Totals:
    """Since the worker started."""

    records: int = 0
    tombstones: int = 0
    lost: int = 0
    rejections: Counter[str] = field(default_factory=Counter)
    incidents: Counter[str] = field(default_factory=Counter)
    events: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    counts: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """By monitor, of the partitions that the worker no longer holds."""


class WatchedTopic:
    def __init__(
        self,
        kafka: KafkaConfig,
        registry: RegistryConfig | None,
        watched: Input,
        monitors: dict[str, Monitor],
        table: faust.Table,
        channel: BatchChannel,
        topics: dict[str, TopicFacts],
        recent_events: deque[bytes],
        hooks: Mapping[str, Hooks] = {},
    ) -> None:
        self.kafka, self.input, self.table, self.channel = kafka, watched, table, channel
        self.monitors = [monitors[config.name] for config in watched.monitors]
        self.topics, self.recent_events = topics, recent_events
        self.decoded = self.monitors + [monitors[config.name] for config, _ in watched.forwarded]
        configs = [monitor.config for monitor in self.decoded]
        self.decoder = Decoder(configs, registry, hooks)
        self.deserializing = {c.name for c in configs if c.name in hooks and hooks[c.name].keys}
        """The monitors whose Faust topic has a serializer or a type for its keys."""
        self.rejection_log = RejectionLog(configs, kafka.rejected_name)
        self.totals = Totals()
        self.source_ends: tuple[float, asyncio.Task[list[int | None]]] | None = None
        """For a repartition topic: when its source's ends were last asked for, and the answer."""

    @property
    def session_seconds(self) -> float:
        return self.table.app.conf.broker_session_timeout

    @property
    def stall_seconds(self) -> float:
        """How long a merge waits for a source: enough for a dead worker's to move again."""
        return self.session_seconds + _TAKE_OVER_SECONDS
