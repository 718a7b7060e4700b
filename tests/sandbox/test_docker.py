"""What can be checked of the Docker files without Docker. No image is built or run."""

import shlex
from pathlib import Path

import pytest
import typer.main
import yaml

from cpmstream.cli import app
from cpmstream.config import load_config
from cpmstream.monitors import Monitor

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
COPIES = [shlex.split(line)[1:] for line in DOCKERFILE.splitlines() if line.startswith("COPY")]


@pytest.fixture(scope="module")
def config():
    inside = Path(SERVICES["worker"]["command"][1])
    [source] = [copy[0] for copy in COPIES if copy[-1] == str(inside.parent)]
    return load_config(ROOT / source / inside.name)


def test_all_that_the_image_copies_exists_and_is_not_ignored():
    let_in = (ROOT / ".dockerignore").read_text().split()
    sources = [name for copy in COPIES if not copy[0].startswith("--from") for name in copy[:-1]]
    assert "cpmstream" in sources
    for name in sources:
        assert (ROOT / name).exists()
        assert f"!{name}" in let_in


@pytest.mark.parametrize("service", ["fleet", "worker"])
def test_the_commands_exist_and_take_their_arguments(service):
    name, *arguments = SERVICES[service]["command"]
    context = typer.main.get_command(app).commands[name].make_context(name, list(arguments))
    assert arguments[0] in map(str, context.params.values())


def test_the_workers_watch_the_fleet_as_the_demo_does(config):
    assert config.monitors == load_config(ROOT / "cpmstream/sandbox/monitors.toml").monitors
    assert [Monitor(each).config.kind for each in config.monitors] == [
        "metric",
        "events",
        "arrivals",
    ]


def test_the_services_agree_on_addresses(config):
    [broker] = config.kafka.brokers
    assert f"//{broker}," in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert SERVICES["fleet"]["command"][1] == broker
    port = config.web.bind.rpartition(":")[2]
    assert f":{port}/healthz" in SERVICES["worker"]["healthcheck"]["test"][-1]
    assert SERVICES["worker"]["ports"] == [f"127.0.0.1::{port}"]


def test_workers_scale_each_with_its_own_state(config):
    [volume] = SERVICES["worker"]["volumes"]
    assert ":" not in volume  # replicas would share a named volume
    assert Path(config.kafka.data_dir).is_relative_to(volume)
    assert "container_name" not in SERVICES["worker"]
