"""Remakes report.png from simulated pumps: python docs/images/make_report.py

It needs the `dev` extra and Chromium.
"""

import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from cpmstream.sandbox.devices import Pump

PUMPS = 200
READINGS = 2016  # a week of them, five minutes apart
START = 1_772_409_600
STORIES = [
    {500: "hot", 1100: None, 1600: "cold"},
    {700: "erratic", 1450: None},
    {400: "cold", 900: "silent", 1150: "cold", 1700: None},
    {1000: "hot", 1500: None},
    {300: "erratic", 800: "hot"},
    {600: "cold", 1300: None},
]
CONFIG = """
[[monitor]]
name = "temperature"
key = "pump"
value = "temp"
time = "time"
arl0 = 100000
silence = "1h"
"""


def write_readings(path: Path) -> None:
    chance = random.Random(1)
    pumps = [Pump(f"pump-{number:03}", chance) for number in range(PUMPS)]
    single = [{chance.randrange(200, READINGS - 50): "hot"} for _ in range(14)]
    stories = dict(zip(chance.sample(pumps, 20), STORIES + single, strict=True))
    with path.open("w") as file:
        print("time,pump,temp", file=file)
        for tick in range(READINGS):
            for pump in pumps:
                pump.fault = stories.get(pump, {}).get(tick, pump.fault)
                for _, payload in pump.readings():
                    print(START + 300 * tick, pump.key, payload["temp"], sep=",", file=file)


def main() -> None:
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        readings, config, report = (Path(name, each) for each in ("a.csv", "a.toml", "a.html"))
        write_readings(readings)
        config.write_text(CONFIG)
        replay = ["replay", readings, "--config", config, "--report", report]
        subprocess.run([sys.executable, "-m", "cpmstream", *replay], check=True)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 756})
        page.goto(report.as_uri())
        page.wait_for_selector(".chart")
        page.screenshot(path=Path(__file__).with_name("report.png"))


if __name__ == "__main__":
    main()
