"""Remakes console.png and incident.png: python -m docs.images.make_console

It needs the `dev` extra, Chromium, and the `asd` fleet in the folder CPMSTREAM_DATA. That data has
no clock, so it is cut soon after its largest incident, and moved to end now.
"""

import json
import lzma
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from cpmstream.sandbox.broker import LocalBroker
from cpmstream.sandbox.process import Child, free_ports
from tests.browser import chromium
from tests.kafka.clients import PATIENCE, create_topic, produce, wait_until

POINTS, PACE = 9418, 300
CPMSTREAM = [sys.executable, "-m", "cpmstream"]
CONFIG = """
[kafka]
brokers = ["{broker}"]
group = "servers"
data_dir = "{folder}"

[incidents]
pages_per_day = 5

[[monitor]]
name = "system"
topic = "servers"
key = "host"
value = "*"
time = "time"
"""


def write_readings(path: Path) -> None:
    start, rows = (int(time.time()) // PACE - POINTS) * PACE, []
    for source in Path(os.environ["CPMSTREAM_DATA"], "servers/asd").glob("*.csv.xz"):
        header, *lines = lzma.decompress(source.read_bytes()).decode().splitlines()
        host = source.name.removesuffix(".csv.xz")
        for number, line in enumerate(lines[:POINTS]):
            rows.append(f"{start + PACE * number},{line.partition(',')[2]},{host}")
    path.write_text("\n".join([f"{header},host", *sorted(rows)]))


def photograph(url: str) -> None:
    with chromium(shutil.which("chromium")) as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(f"{url}/?range=7d")
        page.wait_for_selector("#state .good", timeout=PATIENCE * 1000)
        page.wait_for_selector("#open .chart")
        page.screenshot(path=Path(__file__).with_name("console.png"))
        page.locator("#open .sentence").first.click()
        page.set_viewport_size({"width": 1280, "height": 710})
        page.wait_for_selector(".member .chart")
        page.screenshot(path=Path(__file__).with_name("incident.png"))


def main() -> None:
    with tempfile.TemporaryDirectory() as name, LocalBroker(Path(name, "kafka")) as broker:
        readings, config = Path(name, "a.csv"), Path(name, "a.toml")
        write_readings(readings)
        config.write_text(CONFIG.format(broker=broker.address, folder=name))
        for topic, flags in [("servers.changes", []), ("servers.incidents", ["--incidents"])]:
            replay = [*CPMSTREAM, "replay", readings, "--config", config, *flags]
            records = map(json.loads, subprocess.check_output(replay).splitlines())
            produce(broker, create_topic(broker, topic), [(each["id"], each) for each in records])
        bind = f"127.0.0.1:{free_ports(1)[0]}"
        create_topic(broker, "servers")
        with (
            Child([*CPMSTREAM, "run", config, "--bind", "127.0.0.1:0"], Path(name, "worker.log")),
            Child([*CPMSTREAM, "console", config, "--bind", bind], Path(name, "log")) as console,
        ):
            wait_until(lambda: bind in console.output(), "the console")
            photograph(f"http://{bind}")


if __name__ == "__main__":
    main()
