"""What can be checked of the Docker files without Docker. No image is built or run."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer.main
import yaml
from msgspec.structs import replace

from cpmstream.cli import app
from cpmstream.config import load_config
from cpmstream.monitors import Monitor
from tests.receivers import Alertmanager

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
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


def test_the_image_has_every_extra_that_reads_data_or_reaches_a_cluster():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    [installed] = re.findall(r'pip install .*"\.\[(.*)\]"', DOCKERFILE)
    assert set(installed.split(",")) == extras.keys() - {"sandbox", "dev", "bench"}


def test_every_service_comes_back_after_a_crash_or_a_reboot():
    assert {service.get("restart") for service in SERVICES.values()} == {"unless-stopped"}


@pytest.mark.parametrize("service", ["fleet", "worker", "console", "notify"])
def test_the_commands_exist_and_take_their_arguments(service):
    name, *arguments = SERVICES[service]["command"]
    context = typer.main.get_command(app).commands[name].make_context(name, list(arguments))
    assert arguments[0] in map(str, context.params.values())


def test_the_workers_watch_the_fleet_as_the_demo_does(config):
    """But for `silence`, since their fleet reports every second."""
    demo = load_config(ROOT / "cpmstream/sandbox/monitors.toml")
    ours, its = ([replace(m, silence=None) for m in each.monitors] for each in (config, demo))
    assert ours == its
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


def test_alerts_reach_alertmanager_and_link_to_the_console(config):
    for name in ("console", "notify"):
        _, path, _, bind = SERVICES[name]["command"]
        assert path == SERVICES["worker"]["command"][1]
        assert f":{bind.rpartition(':')[2]}/healthz" in SERVICES[name]["healthcheck"]["test"][-1]
    host, outer, inner = SERVICES["console"]["ports"][0].split(":")
    assert (host, config.console.url) == ("127.0.0.1", f"http://localhost:{outer}")
    assert SERVICES["console"]["command"][-1] == f"0.0.0.0:{inner}"
    port = SERVICES["alertmanager"]["ports"][0].rpartition(":")[2]
    assert [each.url for each in config.notify] == [f"http://alertmanager:{port}"]


def test_alertmanager_starts_with_its_config(program, tmp_path):
    text = COMPOSE["configs"]["alertmanager"]["content"]
    with Alertmanager(program("prometheus-alertmanager"), tmp_path, text) as server:
        assert server.firing() == []


def test_workers_scale_each_with_its_own_state(config):
    [volume] = SERVICES["worker"]["volumes"]
    assert ":" not in volume  # replicas would share a named volume
    assert Path(config.kafka.data_dir).is_relative_to(volume)
    assert "container_name" not in SERVICES["worker"]


@pytest.mark.long
def test_a_container_starts_without_compiling(tmp_path):
    """The image's own steps, run on this machine."""
    docker = shutil.copytree(ROOT / "docker", tmp_path / "docker")
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}

    command = [docker / "start", sys.executable, docker / "precompile.py"]
    subprocess.run(command, env=env | {"NUMBA_CACHE_DIR": str(docker / "compiled")}, check=True)
    env |= {"NUMBA_CACHE_DIR": str(tmp_path / "volume"), "NUMBA_DEBUG_CACHE": "1"}
    said = subprocess.check_output(command, env=env, text=True)
    assert "data loaded" in said
    assert "data saved" not in said
