"""`cpmstream check`, and the same checks at a worker's start."""

import json

import pytest

from cpmstream.config import build
from cpmstream.config.kafka import KafkaConfig
from cpmstream.errors import UserError
from tests.formats.codecs.protos import descriptor_set
from tests.kafka.clients import create_topic, free_port
from tests.streaming import admin
from tests.streaming.fleet import PLAIN, REPARTITIONED, step

COMPACT = {"cleanup.policy": "compact"}


@pytest.fixture
def check(command):
    return lambda fleet, *options: command("check", fleet.path, *options)


def test_a_live_check_shows_a_sample_and_creates_nothing(fleet_of, broker, check):
    fleet = fleet_of(PLAIN, PLAIN | {"name": "none", "where": {"v": "x"}})
    fleet.produce([*step("\x1b[2Jpump"), ("k", b"junk")])
    fleet.produce({"key": "split", "value": step()[0][1], "partition": n} for n in (0, 1))
    status, text = check(fleet, "--live")
    assert status == 2  # for `none`, all that is not passed over is rejected
    fleet.configure([PLAIN])
    status, text = check(fleet, "--live")
    assert status == 0
    assert "level: 132 observation(s) of 2 series, such as " in text
    assert "level: 1 would be rejected" in text
    assert "series split of level is on several partitions" in text
    assert f"will create {fleet.changelog} with 4 partition(s)" in text
    assert "\x1b" not in text
    assert not [name for name in admin.call(broker, "list_topics") if fleet.group in name]


def test_a_wrong_path_fails_only_the_live_check(fleet_of, check):
    fleet = fleet_of(PLAIN | {"value": "temp"})
    fleet.produce(step())
    assert check(fleet)[0] == 0
    status, text = check(fleet, "--live")
    assert status == 2
    assert "Monitor 'level' can use no record" in text


@pytest.mark.parametrize(
    "settings",
    [
        {"given": ["rsp"]},
        {"given": ["rsp"], "missing": "skip"},
        {"peers": ["pool"], "labels": {"pool": "rsp"}},
    ],
    ids=str,
)
def test_a_path_of_given_or_peers_that_no_record_has_is_refused(fleet_of, check, settings):
    fleet = fleet_of(PLAIN | settings)
    fleet.produce(step(rps=5))
    assert "It needs rsp of its records, which --live looks for." in check(fleet)[1]
    status, text = check(fleet, "--live")
    assert status == 2
    assert "No record has 'rsp'. Did you mean 'rps'?" in text
    fleet.configure([PLAIN | json.loads(json.dumps(settings).replace("rsp", "rps"))])
    assert check(fleet, "--live")[0] == 0


def test_a_descriptor_set_tells_of_such_a_path_without_any_record(fleet_of, check, tmp_path):
    (tmp_path / "d").write_bytes(descriptor_set())
    schema = {"format": "protobuf", "descriptor_set": str(tmp_path / "d"), "message": "Reading"}
    monitor = {"name": "level", "value": "pressure", **schema}
    right = ["flow", "parts.0.flow", "probes.any", "extra.any", "axes.1", "spare", "@header.load"]
    fleet = fleet_of(monitor | {"given": right, "peers": ["at"], "labels": {"at": "site.region"}})
    assert check(fleet)[0] == 0
    for wrong, said in [
        ({"given": ["parts.flwo"]}, "Reading has no field 'flwo'. Did you mean 'flow'?"),
        ({"peers": ["at"], "labels": {"at": "site.city"}}, "Site has no field 'city'"),
    ]:
        fleet.configure([monitor | wrong])
        status, text = check(fleet)
        assert status == 2
        assert said in text


def test_a_live_check_says_what_was_meant(fleet_of, check):
    fleet = fleet_of(PLAIN)
    fleet.produce([("k", b"mem,host=a used_percent=41.5 1772360040000000000")] * 3)
    assert 'set format = "influx"' in check(fleet, "--live")[1]
    right = {"name": "level", "format": "influx", "value": "fields.used_percent"}
    fleet.configure([right | {"value": "used_percent"}])
    assert "Did you mean 'fields.used_percent'?" in check(fleet, "--live")[1]
    fleet.configure([right | {"value": "used_percent"}, {"name": "other", "value": "used"}])
    [own] = [line for line in check(fleet, "--live")[1].splitlines() if "level: 3 would" in line]
    assert own.endswith("the field 'used_percent' is missing")
    fleet.configure([right | {"where": {"name": "memo"}}])
    status, text = check(fleet, "--live")
    assert status == 0
    assert "No record has name = 'memo'. Did you mean 'mem'?" in text
    assert text.endswith("Not confirmed: nothing was found for level.\n")


@pytest.mark.parametrize(
    ("partitions", "config", "settings", "message"),
    [
        (8, COMPACT, {}, "has 3 partition(s), but its changelog"),
        (2, COMPACT, {}, "Raise the changelog to 3 partitions"),
        (3, {"cleanup.policy": "compact,delete"}, {}, "Set cleanup.policy=compact"),
        (3, COMPACT, {"replication_factor": 2}, "has 1 replica(s), but replication_factor = 2"),
        (None, None, {"replication_factor": 3}, "the cluster has 1 broker(s)"),
    ],
)
def test_an_unfit_changelog(fleet_of, broker, check, partitions, config, settings, message):
    fleet = fleet_of(PLAIN, partitions=3, **settings)
    if partitions:
        create_topic(broker, fleet.changelog, partitions, config)
    status, text = check(fleet, "--live")
    assert status == 2
    assert message in text


@pytest.mark.parametrize("mistake", ["topic", "broker", "changelog", "session"])
def test_a_worker_that_cannot_start_says_why_in_one_message(fleet_of, broker, mistake):
    fleet = fleet_of(PLAIN, partitions=3)
    if mistake == "topic":
        fleet.configure([PLAIN | {"topic": fleet.topic + "s"}])
        message = f"Did you mean '{fleet.topic}'?"
    elif mistake == "broker":
        fleet.configure([PLAIN], brokers=[f"127.0.0.1:{free_port()}"])
        message = "Cannot reach Kafka"
    elif mistake == "changelog":
        create_topic(broker, fleet.changelog, 8, COMPACT)
        message = "they must be equal"
    else:
        fleet.configure([PLAIN], session_timeout="10h")
        message = "Change session_timeout"
    worker = fleet.start()
    assert worker.wait(120) == 2
    assert message in worker.output().splitlines()[-1]
    assert "Traceback" not in worker.output()


def test_a_worker_creates_its_topics_as_configured(fleet_of, broker):
    settings = {"output_partitions": 2, "topic_config": {"retention.ms": 123_456_789}}
    fleet = fleet_of(REPARTITIONED, partitions=3, **settings)
    fleet.start().ready()
    found = {
        name.removeprefix(fleet.group).replace(fleet.topic, "T"): (
            admin.partition_count(broker, name),
            admin.topic_config(broker, name)["cleanup.policy"],
            admin.topic_config(broker, name)["retention.ms"],
        )
        for name in admin.call(broker, "list_topics")
        if name.startswith(fleet.group)
    }
    # Stored state is found by these names, so they can never change.
    assert found == {
        ".changes": (2, "delete", "123456789"),
        ".actions": (1, "delete", "7776000000"),  # which must outlast any mute
        ".rejected": (2, "delete", "123456789"),
        "-T-series-changelog": (3, "compact", "123456789"),
        "-T-by-alias-e16c6b94-repartition": (3, "delete", "123456789"),
        "-T-by-alias-e16c6b94-series-changelog": (3, "compact", "123456789"),
    }


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"brokers": []}, "brokers is empty"),
        ({"brokers": ["localhost"]}, "not a host and port"),
        ({"brokers": ["kafka://me:hidden@host:9092/"]}, "'host:9092/' is not a host and port"),
        ({"group": "my group"}, "not a name that Kafka takes"),
        ({"output_topic": "g.rejected"}, "must be different"),
        ({"memory_limit": "lots"}, "not a size"),
        ({"checkpoint_every": "soon"}, "not a duration"),
        ({"topic_config": {"cleanup.policy": "delete"}}, "Remove cleanup.policy"),
        ({"tls": {"key_file": "key.pem"}}, "needs cert_file"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(UserError, match=message):
        build(KafkaConfig, {"brokers": ["localhost:9092"], "group": "g"} | settings)
