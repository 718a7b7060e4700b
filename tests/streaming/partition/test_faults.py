"""Under continuous load, of which one record in a hundred is garbage, workers meet with faults.

Each run must end with the events, rejections and stored state of an undisturbed one. Most
have `[incidents]`, and then the findings must be those too, and each incident's records whole.
"""

import random
import shutil
import signal
import time
from itertools import chain, islice

import pytest

from cpmstream.sandbox.broker import LocalBroker
from tests.kafka.clients import wait_until
from tests.streaming.faulty import INCIDENT_STEPS, STEPS
from tests.streaming.fleet import CLOCKED, INCIDENTS, PLAIN, REPARTITIONED, readings

MONITORS = (CLOCKED, REPARTITIONED)


def short_and_long(short, long):
    return [short, pytest.param(long, marks=pytest.mark.long)]


@pytest.mark.parametrize("kills", short_and_long(3, 20))
def test_kills_at_random_moments(fleet_of, kills):
    fleet, rng = fleet_of(*MONITORS, extra=INCIDENTS), random.Random(kills)
    with fleet.under_load(seed=kills):
        for turn in range(kills):
            worker = fleet.start()
            # From a sign of progress, or on a slow machine every kill would come before any.
            worker.says("Assigned" if turn % 4 == 2 else "Consuming")
            if turn % 4 in (0, 3):
                fleet.await_checkpoint()
            time.sleep(rng.uniform(0, 1.2))
            assert worker.kill() == -signal.SIGKILL
            if turn % 2:
                shutil.rmtree(worker.folder)
        fleet.start().ready()
    fleet.assert_undisturbed()


@pytest.mark.parametrize(
    ("steps", "wipe"),
    [
        (["series", "progress", "commit", "publish-output", "publish-commit"], False),
        pytest.param(list(STEPS), False, marks=pytest.mark.long),
        pytest.param(list(STEPS), True, marks=pytest.mark.long),
    ],
)
def test_a_kill_at_each_step_of_the_commit_order(fleet_of, steps, wipe):
    fleet = fleet_of(*MONITORS, extra=INCIDENTS, session_timeout="2s")
    with fleet.under_load():
        for step in reversed(steps):  # so that there is state to recover when recovery is hit
            worker = fleet.start(fault=f"{step}:kill")
            worker.says(f"Fault after {step}")
            assert worker.wait() == -signal.SIGKILL
            if wipe:
                shutil.rmtree(worker.folder)
        fleet.start().ready()
    fleet.assert_undisturbed()


@pytest.mark.parametrize(
    "steps", short_and_long(["incident-output", "incident-commit"], list(INCIDENT_STEPS))
)
def test_incidents_are_those_of_a_replay_after_a_kill_at_each_step(fleet_of, steps):
    fleet = fleet_of(PLAIN, REPARTITIONED, extra=INCIDENTS, session_timeout="2s")
    rounds = readings()
    for turn, step in enumerate(steps):
        fleet.produce(list(chain(*islice(rounds, 300))))
        worker = fleet.start(fault=f"{step}:kill")
        worker.says(f"Fault after {step}")
        assert worker.wait() == -signal.SIGKILL
        if turn % 2:
            shutil.rmtree(worker.folder)
    fleet.start()
    fleet.assert_undisturbed()
    fleet.assert_incidents_of_a_backlog()


@pytest.mark.parametrize("rounds", short_and_long(1, 4))
def test_workers_join_and_leave(fleet_of, rounds):
    fleet = fleet_of(*MONITORS, extra=INCIDENTS, partitions=6)
    with fleet.under_load():
        workers = {"a": fleet.start("a").ready()}
        for _ in range(rounds):
            for name in sorted({"a", "b", "c"} - workers.keys()):
                workers[name] = fleet.start(name).ready()
                workers[name].says("Consuming")
                fleet.await_checkpoint()
            for name in list(workers)[:2]:
                assert workers.pop(name).stop() == 0
                fleet.await_checkpoint()
    fleet.assert_undisturbed()


@pytest.mark.parametrize(
    "step",
    [
        pytest.param(step, marks=() if step == "series" else pytest.mark.long)
        for step in [*STEPS, "incident-output", "incident-commit"]
    ],
)
def test_a_worker_paused_past_its_session_rejoins(fleet_of, step):
    fleet = fleet_of(*MONITORS, extra=INCIDENTS, session_timeout="2s")
    with fleet.under_load():
        paused = fleet.start("a", fault=f"{step}:pause")
        paused.says(f"Fault after {step}")
        other = fleet.start("b").ready()
        fleet.await_checkpoint()
        paused.process.send_signal(signal.SIGCONT)
        paused.says("Assigned", times=2)
        paused.ready()
        assert other.stop() == 0
        fleet.await_checkpoint()
    fleet.assert_undisturbed()
    assert paused.running


@pytest.mark.long
def test_faults_among_producers_that_share_connections(fleet_of):
    """Fencing some of a worker's producers must not disturb the others on their connections."""
    fleet = fleet_of(*MONITORS, extra=INCIDENTS, partitions=24, session_timeout="6s")
    with fleet.under_load(partitions=24):
        fleet.start("a", fault="output:kill").says("Fault after output")
        paused = fleet.start("c", fault="publish-output:pause")
        paused.says("Fault after publish-output")
        other = fleet.start("b").ready()
        fleet.await_checkpoint()
        paused.process.send_signal(signal.SIGCONT)
        paused.says("Assigned", times=2)
        paused.ready()
        fleet.await_checkpoint()
        assert other.kill() == -signal.SIGKILL
    fleet.assert_undisturbed()
    assert paused.running


@pytest.mark.parametrize("outages", short_and_long([0], [0, 5, 100]))
def test_workers_wait_out_a_killed_broker(fleet_of, tmp_path, outages):
    with LocalBroker(tmp_path / "kafka") as broker:
        fleet = fleet_of(*MONITORS, on=broker, stuck_after="40s")
        with fleet.under_load():
            workers = [fleet.start(name) for name in "ab"]
            for seconds in outages:
                for worker in workers:
                    worker.ready()
                fleet.await_checkpoint()
                # A lone broker that dies between a commit and its markers may never write them.
                for worker in workers:
                    worker.process.send_signal(signal.SIGSTOP)
                time.sleep(0.4)
                broker.kill()
                for worker in workers:
                    worker.process.send_signal(signal.SIGCONT)
                wait_until(lambda: "the brokers" in workers[0].get("/readyz")[1], "the outage")
                time.sleep(seconds)
                assert [worker.get("/healthz")[0] for worker in workers] == [200, 200]
                broker.start()
            fleet.await_checkpoint()
        fleet.assert_undisturbed()
        assert [worker.stop() for worker in workers] == [0, 0]
