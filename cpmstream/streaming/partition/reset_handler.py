"""Carries out the requests that `cpmstream reset` leaves in a changelog partition."""

import logging
import time

import msgspec

from cpmstream.kafka.batches import NO_STOP
from cpmstream.kafka.reader import Unavailable, label
from cpmstream.monitors.identity import Identity, field_suffix
from cpmstream.streaming.partition.committer import Committer
from cpmstream.streaming.partition.held_series import UnreadableSeries
from cpmstream.streaming.partition.storage.changelog import RESET_PREFIX, Reset, pack, unpack
from cpmstream.streaming.partition.storage.replica import Replica

logger = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0


class ResetHandler:
    def __init__(self, committer: Committer, replica: Replica) -> None:
        self._committer, self._replica = committer, replica
        self._pending: dict[bytes, Reset] = {}
        self._looked_at = 0.0

    async def apply_due(self) -> int:
        """Carry out those whose offset has been reached, and give the offset of the next."""
        state = self._committer.state
        await self._poll()
        # Not while output is being derived again: it has to come out as it did the first time.
        due = {
            name: request
            for name, request in self._pending.items()
            if state.position >= max(request.before, state.saved.emitted)
        }
        await self._apply(due)
        ahead = [each.before for each in self._pending.values() if each.before > state.position]
        return min(ahead, default=NO_STOP)

    async def apply_to(self, series: UnreadableSeries) -> bool:
        """Carry out, whatever its offset, a request for the series that halts the partition."""
        await self._poll()
        due = {
            name: request
            for name, request in self._pending.items()
            if series.monitor in request.monitors
            and series.key in self._named(series.monitor, request)
        }
        await self._apply(due)
        return bool(due)

    async def _poll(self) -> None:
        # A large checkpoint takes seconds to copy, and the input must not wait for that.
        if time.monotonic() - self._looked_at < _LOOK_SECONDS or self._replica.is_following:
            return
        self._looked_at = time.monotonic()
        try:
            await self._replica.follow()
        except Unavailable:
            return
        where, known = label(self._replica.tp), self._committer.state.series.sets.keys()
        stored = {
            RESET_PREFIX + name: unpack(value, Reset, where)
            for name, value in self._replica.store.items(RESET_PREFIX)
        }
        # A request for a monitor that we lack is left for a worker with the newer config.
        self._pending = {
            name: request
            for name, request in stored.items()
            if request.found is None and known >= set(request.monitors)
        }

    async def _apply(self, due: dict[bytes, Reset]) -> None:
        """Each request is answered, and then deleted, in the checkpoint that carries it out."""
        if not due:
            return
        records: list[tuple[bytes, bytes | None]] = []
        for name, request in due.items():
            found = [monitor for monitor in request.monitors if self._reset(monitor, request)]
            records += [(name, pack(msgspec.structs.replace(request, found=found))), (name, None)]
            del self._pending[name]
        await self._committer.checkpoint(also=records)

    def _reset(self, monitor: str, request: Reset) -> bool:
        state = self._committer.state
        found = [
            each for each in self._named(monitor, request) if state.series.reset(monitor, each)
        ]
        identity = Identity(state.series.sets[monitor].monitor.config)
        for series in found:
            logger.info("Resetting series %r of monitor %r", identity.text(series), monitor)
        return bool(found)

    def _named(self, monitor: str, request: Reset) -> list[bytes]:
        series = self._committer.state.series.series_of(monitor, request.key)
        if request.field is None:
            return series
        return [each for each in series if each == request.key + field_suffix(request.field)]
