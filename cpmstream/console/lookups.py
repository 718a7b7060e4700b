"""Fetches series from the workers' checkpoints, a few at a time, for the pages that show them."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from cpmstream.errors import UserError
from cpmstream.operations.standing import Standing

Name = tuple[str, str, str | None]

_FRESH_SECONDS = 10.0
_REST = 10  # times as long as a lookup took, so that an open page keeps no broker busy
_PATIENCE_SECONDS = 3.0
_AT_ONCE, _MOST_KEPT = 2, 256


class Lookup(NamedTuple):
    standings: list[Standing]
    problem: str | None = None
    fresh_until: float = 0.0


_PENDING = Lookup([], "Its state is being read from the workers' checkpoints.")


class Lookups:
    def __init__(self, fetch: Callable[[Name], Awaitable[list[Standing]]]) -> None:
        self._fetch = fetch
        self._done: dict[Name, Lookup] = {}
        self._running: dict[Name, asyncio.Task[None]] = {}

    async def refresh(self, name: Name) -> None:
        """A slow one goes on, and the page shows it when it is fetched again."""
        stale = time.monotonic() >= self.get(name).fresh_until
        if stale and name not in self._running and len(self._running) < _AT_ONCE:
            self._running[name] = asyncio.create_task(self._run(name))
        if name in self._running and name not in self._done:
            await asyncio.wait([self._running[name]], timeout=_PATIENCE_SECONDS)

    def get(self, name: Name) -> Lookup:
        return self._done.get(name, _PENDING)

    async def _run(self, name: Name) -> None:
        started = time.monotonic()
        try:
            found = Lookup(await self._fetch(name))
        except UserError as error:
            found = Lookup([], str(error))
        finally:
            del self._running[name]
        now = time.monotonic()
        self._done.pop(name, None)
        self._done[name] = found._replace(
            fresh_until=now + max(_FRESH_SECONDS, _REST * (now - started))
        )
        if len(self._done) > _MOST_KEPT:
            del self._done[next(iter(self._done))]
