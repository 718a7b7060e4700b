"""Child processes that never outlive their parent, and free ports for them."""

import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

LOOPBACK = "127.0.0.1"

# Its input is a pipe from the parent, which the system closes however the parent ends.
_GUARD = "import os, sys; sys.stdin.read(); os.kill(int(sys.argv[1]), 9)"


class Child:
    """A process with its output in a file. It is killed when its parent dies, even by SIGKILL.

    It has its own session, so Ctrl-C reaches the parent alone, which stops its children in order.
    """

    def __init__(
        self,
        command: Sequence[str | Path],
        log: Path,
        *,
        cwd: Path | None = None,
        env: Mapping[str, str] | None = None,
    ) -> None:
        self._log = log
        with log.open("ab") as output:
            self._log_start = output.tell()
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=cwd,
                env=env,
                start_new_session=True,
            )
        self._guard = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _GUARD, str(self.process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    @property
    def running(self) -> bool:
        if self.process.poll() is None:
            return True
        self._dismiss_guard()
        return False

    def output(self) -> str:
        """All that this process has written so far."""
        with self._log.open("rb") as log:
            log.seek(self._log_start)
            return log.read().decode(errors="replace")

    def wait(self, timeout: float | None = None) -> int:
        """Wait for the process to end, and give its exit status."""
        status = self.process.wait(timeout)
        self._dismiss_guard()
        return status

    def stop(self, patience: float = 30) -> int:
        """Send SIGTERM, and SIGKILL if the process is still there after `patience` seconds."""
        self.process.terminate()
        try:
            return self.wait(patience)
        except subprocess.TimeoutExpired:
            return self.kill()

    def kill(self) -> int:
        self.process.kill()
        return self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def _dismiss_guard(self) -> None:
        # Once the process has ended, its id may be given to another.
        if self._guard.returncode is None:
            self._guard.kill()
            self._guard.communicate()


def free_ports(count: int) -> list[int]:
    """Distinct loopback ports on which nothing listens."""
    sockets = [socket.create_server((LOOPBACK, 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports
