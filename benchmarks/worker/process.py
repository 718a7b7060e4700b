"""A worker process for the benchmarks to start and to measure. Linux only."""

import os
import re
import sys
import time
import urllib.request
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from cpmstream.config import MonitorConfig
from cpmstream.sandbox.broker import LocalBroker
from cpmstream.sandbox.process import Child, free_ports

MONITOR = MonitorConfig(name="temperature", value="temp")
DEFAULT = f'[[monitor]]\nname = "{MONITOR.name}"\ntopic = "{{topic}}"\nvalue = "{MONITOR.value}"\n'
_PATH = str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")
ENV = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, _PATH))}
BASELINE = None
"""The environment of an earlier release, if CPMSTREAM_BASELINE names a checkout of it."""
if _checkout := os.environ.get("CPMSTREAM_BASELINE"):
    BASELINE = ENV | {"PYTHONPATH": _checkout + os.pathsep + ENV["PYTHONPATH"]}


class Worker(Child):
    """`cpmstream run` with the default settings. Its group is named after its topic."""

    def __init__(
        self,
        broker: LocalBroker,
        topic: str,
        rest: str = "",
        incidents: bool = False,
        env: dict[str, str] = ENV,
        name: str = "",
    ) -> None:
        """`rest` is further settings of `[kafka]`, and then monitors in place of the default.

        With `incidents`, the group's name ends in `-paged`. A `name` tells several workers apart.
        """
        rest = rest or DEFAULT.format(topic=topic)
        folder, group = broker.folder.parent, f"{topic}-paged" if incidents else topic
        [self._port], self.state = free_ports(1), folder / f"{group}{name}-state"
        config = folder / f"{group}{name}.toml"
        config.write_text(
            f'[web]\nbind = "127.0.0.1:{self._port}"\n'
            f'[kafka]\nbrokers = ["{broker.address}"]\ngroup = "{group}"\n'
            f'data_dir = "{self.state}"\n{rest}' + "[incidents]\n" * incidents
        )
        self._topic = topic
        self.started = time.perf_counter()
        command = [sys.executable, "-m", "cpmstream", "run", config]
        super().__init__(command, folder / f"{group}{name}.log", cwd=folder, env=env)

    def metric(self, name: str) -> float:
        return sum(self.samples(name))

    def samples(self, name: str) -> list[float]:
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self._port}/metrics") as page:
                text = page.read().decode()
        except OSError:
            return []
        return [*map(float, re.findall(rf"^{re.escape(name)}(?:{{\S*)? (\S+)$", text, re.M))]

    def records(self, topic: str = "") -> float:
        return self.metric(f'cpmstream_records_total{{topic="{topic or self._topic}"}}')

    def when(self, condition: Callable[[], object], every: float = 0.02) -> float:
        while not condition():
            if not self.running:
                raise RuntimeError(f"The worker exited:\n{self.output()}")
            time.sleep(every)
        return time.perf_counter()

    def logged_at(self, text: str) -> float:
        """When the last line with this text was logged."""
        line = [line for line in self.output().splitlines() if text in line][-1]
        return datetime.fromisoformat(line.split()[0]).timestamp()

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) * 1024 / 1e6

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
