"""A receiver that another package brings."""

import asyncio
import inspect
import logging
import threading
from collections.abc import Callable, Coroutine, Iterator, Sequence
from typing import Any

import msgspec

from cpmstream.alerts.notice import Notice
from cpmstream.alerts.receivers.receiver import Receiver, Refused, Source, Undelivered
from cpmstream.config import plugins
from cpmstream.config.notify import NotifyConfig
from cpmstream.errors import UserError, raised

log = logging.getLogger(__name__)

TIMEOUT = 30.0
_SHORTEST_SECRET = 6


def opened(plugin: plugins.Plugin, options: dict[str, Any]) -> Any:
    """An instance that has what the contract asks for."""
    try:
        receiver = plugins.built(plugin, options, ["send"])
    except UserError as error:
        raise UserError(_without_secrets(str(error), options)) from None
    for name in ("send", "close"):
        if hasattr(receiver, name) and not inspect.iscoroutinefunction(getattr(receiver, name)):
            raise UserError(f"In the {plugin.title}, {name} must be an `async def`.")
    if type(batch := getattr(receiver, "batch", 1)) is not int or batch < 1:
        raise UserError(f"In the {plugin.title}, batch must be a whole number from 1.")
    return receiver


class PluginReceiver(Receiver):
    """Its code runs on an event loop in another thread, so that if it blocks, only it waits."""

    def __init__(self, config: NotifyConfig, source: Source) -> None:
        self._plugin = plugins.load("receiver", config.kind)
        self._own = opened(self._plugin, config.options)
        self.batch = getattr(self._own, "batch", self.batch)
        self.updates = bool(getattr(self._own, "updates", self.updates))
        self._loop: asyncio.AbstractEventLoop | None = None
        super().__init__(config, source)

    async def send(self, notices: Sequence[Notice]) -> None:
        try:
            await self._call(self._own.send, [msgspec.json.decode(each.raw) for each in notices])
        except plugins.FAILURES as error:
            # An outage holds all back. Any other error may be about these records alone.
            raise (Undelivered if isinstance(error, OSError) else Refused)(
                self._why(error)
            ) from None

    async def close(self) -> None:
        try:
            if hasattr(self._own, "close"):
                await self._call(self._own.close)
        except plugins.FAILURES as error:
            log.warning("Cannot close %s: %s", self.name, self._why(error))
        finally:
            if loop := self._loop:
                self._loop = None
                loop.call_soon_threadsafe(loop.stop)

    async def _call(self, method: Callable[..., Coroutine[Any, Any, Any]], *given: Any) -> None:
        async def failure() -> BaseException | None:
            try:
                await method(*given)
            except plugins.FAILURES as error:  # A `SystemExit` would end the loop.
                return error
            return None

        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            threading.Thread(target=_run, args=[self._loop], name=self.name, daemon=True).start()
        outcome = asyncio.wrap_future(asyncio.run_coroutine_threadsafe(failure(), self._loop))
        try:
            error = await asyncio.wait_for(outcome, TIMEOUT)
        except TimeoutError:
            raise TimeoutError(f"it did not return in {TIMEOUT:g} s") from None
        if error:
            raise error

    def _why(self, error: BaseException) -> str:
        text = _without_secrets(str(error), self.config.options)
        return f"the {self._plugin.title} {raised(error, text)}"


def _run(loop: asyncio.AbstractEventLoop) -> None:
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        runner.get_loop().run_forever()


def _without_secrets(text: str, options: dict[str, Any]) -> str:
    for secret in sorted(_texts(options), key=len, reverse=True):
        text = text.replace(secret, "***") if len(secret) >= _SHORTEST_SECRET else text
    return text


def _texts(node: Any) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _texts(item)
