"""Turns a stuck worker into a failed health check, and then into an exit."""

import contextlib
import faulthandler
import logging
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from cpmstream.config import time_limit

logger = logging.getLogger(__name__)

_TICK = 0.25


@dataclass(slots=True, eq=False)
class Pulse:
    """The sign of life of one activity."""

    name: str
    grace: float = 0.0
    """Seconds of silence that are normal for it."""
    silent: float = 0.0

    def beat(self) -> None:
        self.silent = 0.0


class Watchdog:
    """Runs in a thread, so that it also notices a blocked event loop.

    It counts its own ticks rather than read a clock, so a process that was paused is not stuck.
    """

    def __init__(self, stuck_after: float) -> None:
        self._limit = stuck_after
        self._pulses: set[Pulse] = set()
        self._stopped = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._run, name="watchdog", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()

    @contextlib.contextmanager
    def watching(self, name: str, grace: float = 0.0) -> Iterator[Pulse]:
        pulse = Pulse(name, grace)
        self._pulses.add(pulse)
        try:
            yield pulse
        finally:
            self._pulses.discard(pulse)

    def excuse_all(self) -> None:
        """For while the brokers are down, which a restart would not mend."""
        for pulse in list(self._pulses):
            pulse.beat()

    @property
    def problem(self) -> str | None:
        """Set from half of the limit on, which leaves time for a health check to see it."""
        return self._silent_past(self._limit / 2)

    def _silent_past(self, seconds: float) -> str | None:
        for pulse in list(self._pulses):
            if pulse.silent - pulse.grace > seconds:
                within = "".join(f", within the {title}" for title in time_limit.running)
                return f"{pulse.name} has made no progress for {pulse.silent:.0f} s{within}"
        return None

    def _run(self) -> None:
        while not self._stopped.wait(_TICK):
            for pulse in list(self._pulses):
                pulse.silent += _TICK
            if problem := self._silent_past(self._limit):
                logger.critical("Exiting, so as to be restarted: %s", problem)
                faulthandler.dump_traceback(2)
                os._exit(1)
