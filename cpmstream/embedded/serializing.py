"""A `Pipeline` whose records go through their topics' serializers, as a producer's would."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cpmstream.embedded.pipeline import Message, Pipeline
from cpmstream.embedded.setup import Setup

Serialize = Callable[[Any, Any], tuple[Any, Any, Sequence[tuple[str, bytes | None]]]]
"""From a key and a value to the key, the value and the headers that are sent."""


class SerializingPipeline(Pipeline):
    def __init__(self, setup: Setup, serializers: Mapping[str, Serialize]) -> None:
        """`serializers` are by topic, for those that have any."""
        super().__init__(setup)
        self._serializers = serializers

    def _message(self, topic: str, key: Any, value: Any) -> Message:
        if topic not in self._serializers:
            return super()._message(topic, key, value)
        key, value, headers = self._serializers[topic](key, value)
        return super()._message(topic, key, value)._replace(headers=headers)
