"""The worker: Faust agents that run monitors over Kafka topics, exactly once."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cpmstream.streaming.app import App
    from cpmstream.streaming.attachment import attach

__all__ = ["App", "attach"]


def __getattr__(name: str) -> Any:
    # Lazily, since commands that only talk to Kafka use this package and should not load Faust.
    if name == "App":
        from cpmstream.streaming.app import App

        return App
    if name == "attach":
        from cpmstream.streaming.attachment import attach

        return attach
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
