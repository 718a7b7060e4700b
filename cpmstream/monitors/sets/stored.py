"""Reads one monitor's series from wherever they are stored, in any format."""

from collections.abc import Callable

from cpmstream.monitors.monitor import Monitor
from cpmstream.monitors.series.envelope import FORMAT_VERSION, Envelope

Load = Callable[[list[bytes]], list[bytes | None]]


class Stored:
    def __init__(self, monitor: Monitor, load: Load | None) -> None:
        self.gone: set[bytes] = set()
        """Series that have been deleted since the last save, whatever `load` says."""
        self._monitor, self._load = monitor, load

    def get(self, keys: list[bytes]) -> list[bytes | None]:
        return self._load(keys) if self._load else [None] * len(keys)

    def states(
        self, keys: list[bytes], stored: list[bytes | None], labels: dict[bytes, bytes]
    ) -> list[bytes | None]:
        """Each key's state. None when there is none, and empty when an edit made it void.

        Their labels are added to `labels`.
        """
        states: list[bytes | None] = [None] * len(keys)
        old: dict[int, bytes] = {}
        for place, (key, data) in enumerate(zip(keys, stored, strict=True)):
            if data is not None and key not in self.gone:
                envelope = Envelope.read(key, data)
                if envelope.fingerprint != self._monitor.fingerprint:
                    states[place] = b""
                elif envelope.version == 1:
                    old[place] = envelope.state(key, self._monitor.format_1.state_bytes)
                else:
                    sizes = self._monitor.state_bytes, self._monitor.other_state_bytes
                    states[place] = envelope.state(key, *sizes)
                    if envelope.labels:
                        labels.setdefault(key, envelope.labels)
        if old:
            for place, state in zip(
                old, self._monitor.format_1.upgrade([*old.values()]), strict=True
            ):
                states[place] = state
        return states

    def upgraded(self, key: bytes, data: bytes) -> Envelope:
        """The envelope in today's format, which today's entry of the roster needs."""
        envelope = Envelope.read(key, data)
        if envelope.version == FORMAT_VERSION:
            return envelope
        [state] = self.states([key], [data], {})
        fingerprint = envelope.fingerprint if state else b""
        return Envelope.of(fingerprint, None, memoryview(state or b""), envelope.labels)

    def labels(self, key: bytes) -> bytes:
        [data] = self.get([key])
        return Envelope.read(key, data).labels if data else b""
