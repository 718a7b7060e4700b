"""Reads one monitor's series from wherever they are stored, in any format."""

from collections.abc import Callable

from cpmstream.config.monitor import MAX_LIMITS
from cpmstream.monitors.follow import limits
from cpmstream.monitors.monitor import Monitor
from cpmstream.monitors.series.envelope import FORMAT_VERSION, Envelope

Load = Callable[[list[bytes]], list[bytes | None]]


class Stored:
    def __init__(self, monitor: Monitor, load: Load | None) -> None:
        self.gone: set[bytes] = set()
        """Series that have been deleted since the last save, whatever `load` says."""
        self._monitor, self._load = monitor, load
        others = (n - len(monitor.config.limit) for n in range(MAX_LIMITS + 1))
        self._sizes = {monitor.state_bytes + n * limits.STATE.itemsize for n in others if n}
        """Those of a state that was stored under another number of limits."""

    def get(self, keys: list[bytes]) -> list[bytes | None]:
        return self._load(keys) if self._load else [None] * len(keys)

    def states(
        self, keys: list[bytes], stored: list[bytes | None], labels: dict[bytes, bytes]
    ) -> list[bytes | None]:
        """Each key's state. None when there is none, and empty when an edit made it void.

        Their labels are added to `labels`.
        """
        states: list[bytes | None] = [None] * len(keys)
        monitor = self._monitor
        old: dict[int, dict[int, bytes]] = {}
        for place, (key, data) in enumerate(zip(keys, stored, strict=True)):
            if data is None or key in self.gone:
                continue
            envelope = Envelope.read(key, data)
            if envelope.fingerprint != monitor.fingerprint:
                states[place] = b""
                continue
            if envelope.version == FORMAT_VERSION:
                states[place] = self.as_stored(key, envelope)
            else:
                old.setdefault(envelope.version, {})[place] = self.as_stored(key, envelope)
            if envelope.labels:
                labels.setdefault(key, envelope.labels)
        for version, by_place in old.items():
            upgraded = monitor.released[version].upgrade([*by_place.values()])
            for place, state in zip(by_place, upgraded, strict=True):
                states[place] = state
        return states

    def as_stored(self, key: bytes, envelope: Envelope) -> bytes:
        """The state in the layout of its own format."""
        if envelope.version == FORMAT_VERSION:
            size = self._monitor.state_bytes
            if envelope.state_bytes not in self._sizes:
                return envelope.state(key, size)
            return envelope.state(key, envelope.state_bytes)[:size].ljust(size, b"\0")
        return self._monitor.released[envelope.version].state(key, envelope)

    def upgraded(self, key: bytes, data: bytes) -> Envelope:
        """The envelope in today's format, which today's entry of the liveness table needs."""
        envelope = Envelope.read(key, data)
        if envelope.version == FORMAT_VERSION:
            return envelope
        [state] = self.states([key], [data], {})
        fingerprint = envelope.fingerprint if state else b""
        return Envelope.of(fingerprint, None, memoryview(state or b""), envelope.labels)

    def labels(self, key: bytes) -> bytes:
        [data] = self.get([key])
        return Envelope.read(key, data).labels if data else b""
