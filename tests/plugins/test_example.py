"""The example package, installed by pip: its own tests, and the manual's config on Kafka."""

import json
import os
import sys
import tomllib

import pytest

from cpmstream import Pipeline
from cpmstream.sandbox.process import Child
from tests.kafka.clients import wait_until
from tests.pages import DOCS, examples
from tests.streaming.conftest import fleet_of, kernels  # noqa: F401
from tests.test_install import run

PACKAGE = DOCS.parent / "examples" / "plugin"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    run(sys.executable, "-m", "pip", "install", *offline, "--target", folder, PACKAGE)
    return folder


@pytest.fixture
def installed(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)


def test_it_passes_the_contract_checks(installed, tmp_path):
    command = sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "--basetemp", tmp_path
    assert "3 passed" in run(*command, PACKAGE / "test_contracts.py", cwd=DOCS.parent)


def lines(start, stop):
    """Four hosts are high from their 50th reading to their 69th, and from their 100th."""
    for n in range(start, stop):
        for host in range(4):
            cpu = 10 + n % 3 + 10 * (50 <= n < 70 or n >= 100)
            yield f"web {host}", b'ts=%d host="web %d" cpu=%d' % (1_700_000_000 + 60 * n, host, cpu)


def test_the_manuals_config_finds_each_run(installed):
    pipeline = Pipeline(tomllib.loads(examples("plugins.md", "toml")[1]))
    events = pipeline.process(lines(0, 110))
    found = sorted((e["key"], e["change_index"], e["direction"]) for e in events)
    assert found == [(f"web {n}", at, "up") for n in range(4) for at in (50, 100)]


@pytest.mark.long
def test_a_worker_is_killed_within_a_run_and_each_alarm_is_delivered(installed, fleet_of, tmp_path):  # noqa: F811
    config = tomllib.loads(examples("plugins.md", "toml")[1])
    [monitor] = config["monitor"]
    del monitor["topic"]
    notify = '[[notify]]\nkind = "file"\noptions = { path = "pages.jsonl" }\n'
    assert tomllib.loads(notify)["notify"] == config["notify"]
    fleet = fleet_of(monitor | {"repartition": False}, partitions=2, extra=notify)
    fleet.produce([("k", b"no pairs"), *lines(0, 103)])
    worker = fleet.start()
    fleet.settle()
    worker.kill()
    fleet.produce(list(lines(103, 110)))
    fleet.start("empty")
    fleet.assert_undisturbed()
    found = sorted((e["key"], e["change_index"], e["detection_index"]) for e in fleet.events())
    assert found == [(f"web {n}", at, at + 4) for n in range(4) for at in (50, 100)]
    [rejected] = fleet.rejected()
    assert (
        b"the format 'logfmt' of the package cpmstream-example" in dict(rejected.headers)["message"]
    )

    pages = tmp_path / "pages.jsonl"
    command = [sys.executable, "-m", "cpmstream", "notify", fleet.path]
    with Child(command, tmp_path / "notify.log", cwd=tmp_path):
        wait_until(lambda: pages.exists() and pages.read_text().count("\n") == 8, "eight events")
    assert list(map(json.loads, pages.read_text().splitlines())) == fleet.events()
