"""An app's monitors with no broker, for the tests of its own agents."""

from collections.abc import AsyncIterator, Callable, Mapping
from functools import partial
from typing import Any

import faust

from cpmstream.embedded.pipeline import Pipeline
from cpmstream.embedded.serializing import SerializingPipeline
from cpmstream.embedded.setup import Setup


def pipeline_of(setup: Setup, topics: Mapping[str, faust.TopicT]) -> Pipeline:
    serializers = {name: partial(_as_sent, topic) for name, topic in topics.items()}
    return SerializingPipeline(setup, serializers)


def make_testable(agent: Any, topic: str, pipeline: Callable[[], Pipeline]) -> None:
    """In `test_context()`, a watched topic's agent takes readings, and yields what each causes."""

    async def process(readings: faust.StreamT[Any]) -> AsyncIterator[list[Any]]:
        monitors = pipeline()
        async for event in readings.events():
            yield monitors.process([(event.key, event.value, event.message.timestamp)], topic)

    agent.test_context = partial(agent.test_context, fun=process)


def _as_sent(topic: Any, key: Any, value: Any) -> tuple[Any, Any, list[tuple[str, bytes | None]]]:
    headers: Any = []
    if key is not None:
        key, headers = topic.schema.dumps_key(topic.app, key, headers=headers)
    if value is not None:
        value, headers = topic.schema.dumps_value(topic.app, value, headers=headers)
    return key, value, list(headers.items() if isinstance(headers, Mapping) else headers or ())
