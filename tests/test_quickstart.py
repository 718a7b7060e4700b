"""Follows docs/quickstart.md word for word: from kcat through a worker to the real Alertmanager."""

import contextlib
import os
import random
import re
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from urllib.request import urlopen

import typer.main

from cpmstream.cli import app
from cpmstream.config.kafka import WebConfig
from cpmstream.sandbox.process import Child
from tests.alerts.schema import VALIDATOR
from tests.kafka.clients import create_topic, free_port, produce, read_json, unique, wait_until
from tests.pages import DOCS, examples
from tests.receivers import Alertmanager


def history():
    """The last five days of three devices. The oven got hotter on the second."""
    chance, now = random.Random(1), int(time.time() * 1000)
    for row in range(1440):
        for key, level in {"oven": 60 if row < 400 else 70, "fridge": 4, "hall": 21}.items():
            value = {"temp": chance.gauss(level)}
            yield {"key": key, "value": value, "timestamp_ms": now - 300_000 * (1439 - row)}


def test_from_a_topic_to_a_page(broker, program, tmp_path):
    program("kcat")
    topic, bind = create_topic(broker, partitions=2), f"127.0.0.1:{free_port()}"
    group, fleet = f"cpmstream-{topic}", f"127.0.0.1:{free_port()}"
    produce(broker, topic, history())
    alertmanager = Alertmanager(program("prometheus-alertmanager"), tmp_path)

    def here(text):
        text = text.replace("localhost:9092", broker.address).replace("sensors", topic)
        text = text.replace("http://localhost:9093", alertmanager.url)
        return re.sub("^cpmstream", f"exec '{sys.executable}' -m cpmstream", text)

    def shell(command):
        log = tmp_path / unique("log")
        path = [str(Path(__file__).parents[1]), *filter(None, [os.getenv("PYTHONPATH")])]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(path)}
        return stack.enter_context(Child(["sh", "-c", command], log, cwd=tmp_path, env=environment))

    def finished(command):
        child = shell(command)
        assert child.wait(600) == 0, child.output()
        return child.output()

    def get(path, address=bind):
        assert worker.running, worker.output()
        with contextlib.suppress(OSError), urlopen(f"http://{address}{path}") as answer:
            return answer.read().decode()
        return ""

    page = (DOCS / "quickstart.md").read_text()
    shown, receiver = map(here, examples("quickstart.md", "toml"))
    _, init, check, replay, run, notify, console, trial = map(here, examples("quickstart.md", "sh"))
    with contextlib.ExitStack() as stack, alertmanager:
        assert "temp of oven rose" in finished(init)
        config = tmp_path / "fleet.toml"
        assert tomllib.loads(config.read_text()) == tomllib.loads(shown)
        config.write_text(f'{config.read_text()}{receiver}\n[web]\nbind = "{bind}"\n')
        assert "is valid" in finished(check)
        assert '"page":true' in finished(replay)
        assert "temp of oven rose" in (tmp_path / "report.html").read_text()

        worker = shell(run)
        [port] = re.findall(r"its page at <http://localhost:(\d+)>", page)
        assert WebConfig().bind == f"127.0.0.1:{port}"
        wait_until(lambda: "temp of oven rose" in get("/"), "the past event", 600)
        read_json(broker, f"{group}.incidents", at_least=1)
        notifier = shell(notify)
        wait_until(lambda: "Forwarding" in notifier.output(), "notify")
        [link] = re.findall(r"<http://(\S+)> shows the incidents", page)
        options = typer.main.get_command(app).commands["console"].params
        assert link == next(each.default for each in options if each.name == "bind")
        shell(f"{console.strip()} --bind {fleet}")
        finished(trial)
        [alert] = wait_until(lambda: alertmanager.firing(key="trial"), "the page")
        assert alert["labels"]["alertname"] == "CpmstreamIncident"
        assert f'"{alert["annotations"]["summary"]}"' in page
        wait_until(lambda: alert["annotations"]["summary"] in get("/", fleet), "the console")
        linked = re.compile(r'href="[^"]*(/incidents/\w+)[^>]*>temp of trial')
        incident = wait_until(lambda: linked.search(get("/", fleet)), "the incident's link")
        assert "<svg" in get(incident[1], fleet)

        for event in read_json(broker, f"{group}.changes", at_least=2):
            VALIDATOR.validate(event)
        assert "of 1,440 observations" in get("/?key=oven")
        metrics = get("/metrics")
        assert f'cpmstream_records_total{{topic="{topic}"}} 4470.0' in metrics
        subprocess.run(
            [program("promtool"), "check", "metrics"], input=metrics.encode(), check=True
        )
        assert (notifier.stop(), worker.stop()) == (0, 0)
