"""Interrupts a call of a plugin that does not return.

It takes a signal, since only that ends a blocked system call or a regular expression, and so it
works only in the main thread. The signal comes once a second, and costs a call nothing.
"""

import contextlib
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

SECONDS = 10
MOST_TIMEOUTS = 3
"""In `PERIOD` seconds. A plugin that hangs at every record must not stall all others."""
PERIOD = 300.0

_TICK = 1.0

running: list[str] = []
"""The plugins that have a batch now, for a watchdog to name."""


class TimedOut(BaseException):
    """Says what the plugin did, to follow its name. A plugin's `except Exception` lets it pass."""


class TimeLimit:
    def __init__(self, title: str) -> None:
        self._title = title
        self._timeouts: deque[float] = deque(maxlen=MOST_TIMEOUTS)
        self._call: FrameType | None = None
        self._ticks = 0

    @contextlib.contextmanager
    def enforced(self) -> Iterator[None]:
        """Put it around a batch of calls. Another's timer is held until it ends."""
        with contextlib.ExitStack() as restore:
            running.append(self._title)
            restore.callback(running.remove, self._title)
            is_main = threading.current_thread() is threading.main_thread()
            if (
                is_main
                and hasattr(signal, "SIGALRM")
                and signal.getsignal(signal.SIGALRM) is not None
            ):
                other = signal.setitimer(signal.ITIMER_REAL, 0)
                restore.callback(signal.setitimer, signal.ITIMER_REAL, *other)
                handler = signal.signal(signal.SIGALRM, self._tick)
                restore.callback(signal.signal, signal.SIGALRM, handler)
                signal.setitimer(signal.ITIMER_REAL, _TICK, _TICK)
                restore.callback(signal.setitimer, signal.ITIMER_REAL, 0)
            yield

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Raises `TimedOut`, and what the function raises."""
        if len(self._timeouts) == MOST_TIMEOUTS and time.monotonic() - self._timeouts[0] < PERIOD:
            raise TimedOut(f"is not called for now, since it hung {MOST_TIMEOUTS} times")
        try:
            return function(*arguments)
        except TimedOut:
            self._timeouts.append(time.monotonic())
            raise

    def _tick(self, _: int, frame: FrameType | None) -> None:
        """Ticks are counted, and no clock is read, so a process that was paused has not hung."""
        while frame and frame.f_code is not TimeLimit.call.__code__:
            frame = frame.f_back
        self._call, self._ticks = frame, self._ticks + 1 if frame is self._call else 0
        if frame and self._ticks >= SECONDS:
            raise TimedOut(f"did not return in {SECONDS} s")
