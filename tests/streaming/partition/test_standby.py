"""Under load, owners and their hot standbys are killed, paused or left behind.

As in `test_faults`, each run must end with the output and stored state of an undisturbed one.
"""

import json
import random
import re
import signal
import time
from itertools import chain, islice

import pytest

from cpmstream.config.kafka import KafkaConfig
from cpmstream.errors import UserError
from tests.kafka.clients import produce, wait_until
from tests.streaming.faulty import STEPS
from tests.streaming.fleet import CLOCKED, INCIDENTS, PLAIN, REPARTITIONED, START, readings, step

MONITORS = (CLOCKED, REPARTITIONED)
TAKEN_HOT = re.compile(r"Consuming (\S+)\[(\d+)\] from offset (\d+), which its hot standby")


def samples(worker, metric):
    found = re.findall(rf"^cpmstream_{metric}{{\S+ (\S+)$", worker.get("/metrics")[1], re.M)
    return [float(each) for each in found]


def await_balance(*workers):
    """Until each owns a partition, and each partition of the input has a hot standby."""
    for worker in workers:
        worker.until(lambda w=worker: samples(w, "lag_offsets"), "it owns a partition")

    def are_hot():
        metrics = "".join(worker.get("/metrics")[1] for worker in workers)
        owned = re.findall(r"^cpmstream_lag_offsets(\S+)", metrics, re.M)
        hot = re.findall(r"^cpmstream_standby_hot(\S+) (\S+)", metrics, re.M)
        return sorted(hot) == sorted((each, "1.0") for each in owned if "-signs" not in each)

    wait_until(are_hot, "hot standbys")


def owner_and_standby(fleet, **options):
    """Of a topic with one partition."""
    owner = fleet.start("a").ready()
    standby = fleet.start("b", **options)
    standby.says("has caught up")
    return owner, standby


def taken_hot(worker, since=0):
    """The offset from which it went on, by topic and partition."""
    found = TAKEN_HOT.findall(worker.output()[since:])
    return {(topic, int(number)): int(offset) for topic, number, offset in found}


def test_hot_standbys_need_a_standby():
    with pytest.raises(UserError, match="needs a standby"):
        KafkaConfig(brokers=["b:1"], group="g", standbys=0, hot_standbys=True)


def test_a_killed_owners_partitions_go_on_with_nothing_read_again(fleet_of):
    fleet = fleet_of(
        *MONITORS, extra=INCIDENTS, partitions=2, hot_standbys=True, checkpoint_every="1h"
    )
    with fleet.under_load(partitions=2):
        first, second = fleet.start("a"), fleet.start("b")
        await_balance(first, second)
        for each in fleet.inputs:
            wait_until(
                lambda e=each: all(p.emitted for p in fleet.progress(e.changelog).values()),
                "output",
            )
        since = len(second.output())
        first.kill()
        second.until(lambda: len(taken_hot(second, since)) == 2, "it takes over hot")
        topics = {topic for topic, _ in taken_hot(second, since)}
        assert topics == {each.topic for each in fleet.inputs}
        assert all(taken_hot(second, since).values())
        assert {each.applied for each in fleet.progress().values()} == {0}
    assert second.stop() == 0
    fleet.configure(MONITORS, checkpoint_every="1s")
    fleet.start("b")
    fleet.assert_undisturbed()


@pytest.mark.long
def test_a_worker_that_is_restarted_at_once_gets_partitions_only_when_it_is_hot(fleet_of):
    fleet = fleet_of(PLAIN, hot_standbys=True, checkpoint_every="20s", session_timeout="12s")
    with fleet.under_load():
        first, second = fleet.start("a"), fleet.start("b")
        await_balance(first, second)
        since = len(second.output())
        first.kill()
        again = fleet.start("a")
        await_balance(again, second)
        assert len(taken_hot(second, since)) == 2
        assert len(taken_hot(again)) == again.output().count("Consuming") > 0
    fleet.assert_undisturbed()


@pytest.mark.long
@pytest.mark.parametrize("returns", [False, True])
def test_a_standby_runs_ahead_of_a_silent_owner(fleet_of, returns):
    """What it has kept is published once: by itself, or by the owner if that comes back."""
    fleet = fleet_of(
        CLOCKED,
        extra=INCIDENTS,
        partitions=1,
        hot_standbys=True,
        checkpoint_every="1h",
        session_timeout="15s",
    )
    rounds = readings(partitions=1)
    fleet.produce(chain(*islice(rounds, 200)))
    owner, standby = owner_and_standby(fleet)
    wait_until(lambda: fleet.progress()[0].emitted > 4000, "the owner to publish")
    owner.process.send_signal(signal.SIGSTOP)
    fleet.produce(chain(*islice(rounds, 200)))
    if returns:
        time.sleep(7)
        before = len(fleet.events())
        owner.process.send_signal(signal.SIGCONT)
        fleet.events(at_least=before + 1)
        fleet.produce(chain(*islice(rounds, 200)))
        time.sleep(3)
    owner.kill()
    published = fleet.progress()[0].emitted
    [offset] = standby.until(lambda: taken_hot(standby), "it takes over hot").values()
    assert offset >= published if returns else offset > published + 4000
    assert standby.stop() == 0
    fleet.configure([CLOCKED], checkpoint_every="1s")
    fleet.start("b")
    fleet.assert_undisturbed()


@pytest.mark.long
@pytest.mark.parametrize("action", ["kill", "pause"])
@pytest.mark.parametrize("at", [each for each in STEPS if each not in ("fence", "recover")])
def test_an_owner_fails_at_each_step_of_the_commit_order(fleet_of, at, action, tmp_path):
    fleet = fleet_of(
        *MONITORS, extra=INCIDENTS, partitions=2, hot_standbys=True, checkpoint_every="4s"
    )
    with fleet.under_load(partitions=2):
        faulty = fleet.start("a", fault=f"{at}:{action}:{tmp_path / 'armed'}")
        other = fleet.start("b")
        await_balance(faulty, other)
        (tmp_path / "armed").touch()
        faulty.says(f"Fault after {at}")
        other.until(lambda: len(samples(other, "lag_offsets")) == 5, "it owns all partitions")
        fleet.await_checkpoint()
        if action == "pause":
            faulty.process.send_signal(signal.SIGCONT)
            await_balance(faulty, other)
    fleet.assert_undisturbed()
    assert other.running
    assert faulty.running == (action == "pause")


@pytest.mark.long
@pytest.mark.parametrize("monitors", [[CLOCKED], MONITORS])
def test_any_of_three_workers_is_killed_or_paused_at_random(fleet_of, monitors):
    rng = random.Random(len(monitors))
    fleet = fleet_of(
        *monitors, extra=INCIDENTS, hot_standbys=True, checkpoint_every="7s", session_timeout="6s"
    )
    with fleet.under_load():
        workers = {name: fleet.start(name) for name in "abc"}
        for _ in range(8):
            await_balance(*workers.values())
            time.sleep(rng.uniform(0, 2))
            worker = workers[name := rng.choice("abc")]
            if pause := rng.choice([0, 0, 4.5, 9]):
                worker.process.send_signal(signal.SIGSTOP)
                time.sleep(pause)
                worker.process.send_signal(signal.SIGCONT)
            else:
                worker.kill()
                workers[name] = fleet.start(name)
    fleet.assert_undisturbed()
    assert all(worker.running for worker in workers.values())


@pytest.mark.long
def test_a_standby_that_is_too_slow_says_so_and_takes_over_from_the_changelog(fleet_of, tmp_path):
    fleet = fleet_of(CLOCKED, partitions=1, hot_standbys=True, checkpoint_every="1h")
    with fleet.under_load(partitions=1):
        owner, standby = owner_and_standby(fleet, fault=f"standby:skip:{tmp_path / 'armed'}")
        assert samples(standby, "standby_hot") == [1]
        (tmp_path / "armed").touch()
        standby.says("cannot keep up: it is more than 3 s behind the owner")
        assert samples(standby, "standby_hot") == [0]
        owner.kill()
        standby.says("from offset 0\n")
    assert standby.stop() == 0
    fleet.configure([CLOCKED], checkpoint_every="1s")
    fleet.start("b")
    fleet.assert_undisturbed()


@pytest.mark.long
def test_a_standby_gives_way_when_memory_is_short(fleet_of):
    fleet = fleet_of(PLAIN, partitions=1, hot_standbys=True, checkpoint_every="5s")
    owner = fleet.start("a").ready()
    fleet.configure([PLAIN], memory_limit="1MiB")
    standby = fleet.start("b")
    standby.says("has caught up")
    fleet.produce([*step(), *((n, {"v": 1, "ts": START}) for n in range(2000))])
    standby.says("cannot keep up: its series do not fit in memory")
    owner.kill()
    fleet.produce(step(start=130, low=20.0, high=0.0))
    fleet.assert_undisturbed()


@pytest.mark.long
def test_a_mute_and_a_silence_by_the_wall_clock_hold_across_a_takeover(fleet_of, broker):
    """The input tells of neither, so the standby must have them from the checkpoint."""
    beat = {"name": "beat", "kind": "arrivals", "silence": "2s"}
    fleet = fleet_of(PLAIN, beat, partitions=1, hot_standbys=True, checkpoint_every="1h")
    owner, standby = owner_and_standby(fleet)
    fleet.produce(step("muted", after=0) + step("loud", after=0))
    assert [event["type"] for event in fleet.events(at_least=2)] == ["silence"] * 2
    checkpoints = fleet.progress()[0].checkpoints
    mute = {"action": "mute", "at": "2023-11-14T00:00:00Z", "name": "work", "for": "7d"}
    mute |= {"where": {"key": "muted"}, "monitors": ["level"]}
    produce(broker, fleet.config.kafka.actions_name, [(None, json.dumps(mute).encode())])
    wait_until(lambda: fleet.progress()[0].checkpoints > checkpoints, "the mute to be taken")
    owner.kill()
    standby.until(lambda: taken_hot(standby), "it takes over hot")
    fleet.produce(step("muted", before=0, start=100) + step("loud", before=0, start=100))
    events = [(each["type"], each["key"]) for each in fleet.events(at_least=7)]
    assert sorted(events) == [
        ("change", "loud"),
        *[("resumed", key) for key in ("loud", "muted")],
        *[("silence", key) for key in ("loud", "loud", "muted", "muted")],
    ]
