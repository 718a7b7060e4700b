"""When checkpoints come, and that putting one off loses nothing."""

from itertools import islice, pairwise

import pytest

from cpmstream.config.kafka import KafkaConfig
from cpmstream.kafka.topics import TopicFacts
from cpmstream.streaming.partition.checkpoint_policy import LARGE_BYTES, CheckpointPolicy
from tests.streaming.fleet import PLAIN, START, readings

WEEK = {"cleanup.policy": "delete", "retention.ms": "604800000", "retention.bytes": "-1"}


def policy_of(source=WEEK, **settings):
    return CheckpointPolicy(
        KafkaConfig(brokers=["b:1"], group="g", **settings), TopicFacts(1, 1, source)
    )


def checkpoints(policy, cost, input_bytes, until=10_000):
    """Their times, when that much input comes each second."""
    times = [0]
    for now in range(10_000):
        if now < until:
            policy.note(now, input_bytes)
        tick = policy.tick(now)
        due = policy.is_overdue(now, tick) or (tick and policy.is_worth(now, cost))
        if due or (policy.unsaved_since is not None and policy.cannot_wait):
            with policy.checkpointing(0):
                times.append(now)
    return times


@pytest.mark.parametrize(
    ("policy", "cost", "input_bytes", "least", "most"),
    [
        (policy_of(), 10**5, 1, 22, 31),
        (policy_of(), 10**9, 10**8, 22, 31),
        (policy_of(), 10**9, 10**7, 199, 231),
        (policy_of(), 10**9, 1, 270, 301),
        (policy_of(checkpoint_every="30s"), 10**9, 1, 22, 31),
        (policy_of(checkpoint_every="20m"), 0, 1, 900, 1201),
        (policy_of(WEEK | {"retention.ms": "600000"}), 10**9, 1, 120, 151),
        (policy_of(WEEK | {"retention.bytes": "400000"}), 10**9, 1000, 100, 101),
        (policy_of(WEEK | {"cleanup.policy": "compact,delete"}), 10**9, 1, 22, 31),
        (policy_of({}), 10**9, 1, 22, 31),
    ],
)
def test_the_seconds_between_checkpoints(policy, cost, input_bytes, least, most):
    gaps = [b - a for a, b in pairwise(checkpoints(policy, cost, input_bytes))]
    assert least <= min(gaps) <= max(gaps) <= most


def test_input_that_stops_is_in_a_checkpoint_within_a_minute():
    [_, at] = checkpoints(policy_of(), 10**9, 1, until=100)
    assert 129 <= at <= 160


def test_a_checkpoint_that_was_timed_out_is_next_taken_at_half_the_size(monkeypatch):
    policy, size = policy_of(), 10 * LARGE_BYTES
    policy.note(0)
    policy.size = size
    assert not policy.cannot_wait
    with monkeypatch.context() as patch:
        patch.setattr("time.monotonic", iter([0, 120]).__next__)
        with pytest.raises(TimeoutError), policy.writing(size):
            raise TimeoutError
    policy.size = size * 0.51
    assert policy.cannot_wait
    policy.size = size * 0.49
    assert not policy.cannot_wait


@pytest.mark.parametrize(("partitions", "seconds"), [(1, 20), (4, 20), (4, 5), (12, 3)])
def test_large_checkpoints_take_turns_and_end_within_five_minutes(monkeypatch, partitions, seconds):
    policies, now, intervals = [policy_of() for _ in range(partitions)], 0, []
    monkeypatch.setattr("time.monotonic", lambda: now)
    while now < 1800:
        for policy in policies:
            policy.note(now)
            policy.size = seconds * 50 * 10**6
        for policy in policies:
            if policy.is_overdue(now, policy.tick(now), policies):
                intervals.append(now - policy.unsaved_since)
                with policy.checkpointing(policy.size):
                    policy.note_freeze()
                    policy.note(now)
                    now += seconds
                    assert now - policy.unsaved_since <= 301
        now += 1
    assert min(intervals[2 * partitions :]) > 295 - seconds


@pytest.mark.long
@pytest.mark.parametrize("memory_limit", ["auto", "16MiB"])
def test_lag_tools_see_the_work_that_a_kill_before_a_checkpoint_repeats(fleet_of, memory_limit):
    fleet = fleet_of(PLAIN, partitions=1, checkpoint_every="auto", memory_limit=memory_limit)
    crowd = [(n, {"v": n % 7, "ts": START}) for n in range(20_000)]
    rounds = readings(partitions=1)
    fleet.produce([*crowd, *(record for minute in islice(rounds, 300) for record in minute)])
    worker = fleet.start().ready()
    fleet.settle()
    [progress] = fleet.progress().values()
    assert progress.applied == 0 < progress.emitted == fleet.checkpointed()
    worker.kill()

    fleet.produce(record for minute in islice(rounds, 100) for record in minute)
    worker = fleet.start()
    worker.until(lambda: fleet.progress()[0].applied > progress.emitted, "a checkpoint")
    fleet.assert_undisturbed()
