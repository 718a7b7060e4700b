"""Stored state: edits, resets, damage and the memory limit."""

import re
import subprocess
import sys
from itertools import islice

import msgpack

from cpmstream.streaming.partition.storage.changelog import PROGRESS_KEY, series_prefix
from tests.kafka.clients import produce
from tests.streaming import admin
from tests.streaming.fleet import CLOCKED, PLAIN, REPARTITIONED, readings, step


def reset(fleet, *arguments):
    command = [sys.executable, "-m", "cpmstream", "reset", fleet.path, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_rolling_deploy_keeps_what_is_still_valid(fleet_of):
    edited = PLAIN | {"name": "edited"}
    fleet = fleet_of(CLOCKED, REPARTITIONED, edited)
    with fleet.under_load():
        old = fleet.start("old").ready()
        fleet.await_checkpoint()
        added = PLAIN | {"name": "added", "key": "ts", "where": {"alias": "nobody"}}
        fleet.configure([CLOCKED, REPARTITIONED, edited | {"method": "mood"}, added])
        new = fleet.start("new").ready()
        new.says("Monitor 'edited' was edited")
        fleet.await_checkpoint()
        assert old.stop() == 0
    fleet.settle()
    fleet.assert_undisturbed(only=["level", "by alias"])
    assert "'level' was edited" not in new.output()


def test_a_reset_starts_one_series_afresh_at_the_moment_of_the_request(fleet_of, broker):
    fleet = fleet_of(PLAIN, PLAIN | {"name": "kept"}, partitions=2)
    worker = fleet.start()
    fleet.produce(step("live", after=0) + step("later", after=0) + step(b"\xff", after=0))
    fleet.settle()
    before = admin.end_offsets(broker, fleet.topic)
    assert "'level' starts afresh" in reset(fleet, "live", "--monitor", "level").stdout
    assert reset(fleet, r"\xff").stdout.count("starts afresh") == 2
    missing = reset(fleet, "nobody")
    assert (missing.returncode, "There is no series" in missing.stderr) == (2, True)
    assert admin.end_offsets(broker, fleet.topic) == before
    worker.stop()

    # The old sensor's last records are still unread when the request is made.
    fleet.produce(step("later", after=0, start=100))
    assert "stopped or behind" in reset(fleet, "later", "--monitor=level", "--wait=0").stdout
    for key in ("live", "later", b"\xff"):
        fleet.produce(step(key, before=0, start=200))
    worker = fleet.start()
    fleet.settle()
    found = sorted((event["monitor"], event["key"]) for event in fleet.events())
    assert found == [("kept", "later"), ("kept", "live")]
    assert not [key for _, key in fleet.stored() if key.startswith(b"reset")]
    assert 'cpmstream_series{monitor="level"} 3.0' in worker.get("/metrics")[1]


def test_unreadable_state_halts_its_partition_and_is_left_alone(fleet_of, broker):
    fleet = fleet_of(PLAIN, partitions=2)
    worker = fleet.start().ready()
    prefix = series_prefix("level")
    spoilt = {prefix + b"damaged": b"\x93junk", prefix + b"newer": msgpack.packb([4, b"future"])}
    produce(
        broker, fleet.changelog, [{"key": k, "value": v, "partition": 0} for k, v in spoilt.items()]
    )
    worker.stop()
    for key, number in [("first", 0), ("damaged", 0), ("newer", 0), ("elsewhere", 1)]:
        fleet.produce({"key": k, "value": v, "partition": number} for k, v in step(key))

    worker = fleet.start()
    for key, why in [("damaged", "is damaged"), ("newer", "has format version 4")]:
        worker.says(f"the stored state of '{key}' {why}")
        assert "elsewhere" in [event["key"] for event in fleet.events(at_least=1)]
        assert worker.get("/readyz")[0] == 503
        assert fleet.stored()[0, prefix + key.encode()] == spoilt[prefix + key.encode()]
        assert reset(fleet, key).returncode == 0
    fleet.assert_undisturbed()
    worker.stop()

    future = {"key": PROGRESS_KEY, "value": msgpack.packb({"version": 3}), "partition": 1}
    produce(broker, fleet.changelog, [future])
    worker = fleet.start()
    assert worker.wait() == 2
    assert "format version 3" in worker.output()
    assert "Traceback" not in worker.output()
    assert fleet.stored()[1, PROGRESS_KEY] == future["value"]


def test_series_past_the_memory_limit_live_in_rocksdb_which_is_rebuilt_if_damaged(fleet_of):
    fleet = fleet_of(CLOCKED, partitions=2, memory_limit="1MiB", checkpoint_every="2s")
    rounds = readings(devices=400, partitions=2)
    fleet.produce(record for minute in islice(rounds, 50) for record in minute)
    worker = fleet.start()
    fleet.settle()
    gauges = dict(
        re.findall(r"^cpmstream_(\w+)\{monitor=\S+ (.*)", worker.get("/metrics")[1], re.M)
    )
    assert 0 < float(gauges["hot_series_bytes"]) <= 2**20
    assert float(gauges["hot_series"]) < 300 < float(gauges["series"])
    worker.stop()

    files = [*worker.folder.rglob("*.blob"), *worker.folder.rglob("*.sst")]
    for file in files:
        file.write_bytes(file.read_bytes()[::-1])
    fleet.produce(record for minute in islice(rounds, 30) for record in minute)
    fleet.start().says("Rebuilding the local copy", times=2)
    fleet.assert_undisturbed()
