"""Peers in different partitions and workers give the events of a replay."""

import asyncio
import json
import subprocess
import sys

import numpy as np
import pytest

from cpmstream.monitors import peer_set
from cpmstream.monitors.peer_set import PeerSet
from cpmstream.streaming.partition.repartition.block import meaning
from cpmstream.streaming.partition.repartition.forwarder import Forwarder
from tests.kafka.clients import wait_until
from tests.monitors.expect.fleets import observed, point, pool
from tests.monitors.feed import monitor
from tests.oncall.made import mutes
from tests.streaming.partition.test_clock import in_a_transaction
from tests.streaming.partition.test_repartition import intakes, release

SETTINGS = {
    "peers": ["pool"],
    "labels": {"pool": "pool"},
    "key": "host",
    "value": "v",
    "time": "ts",
}


def fleet(members, points):
    """A large group and a small one, with a fault, an outlier, a fault of all, and turnover."""
    table = pool(members=members, points=points)
    table[points * 2 // 3 :, 3] *= 1.6
    table[: points // 3, 10:20] = table[points // 2 :, 20 : members // 3] = np.nan
    table[:, 10] *= 2
    table[points * 3 // 4 :, -5:] *= 10
    return observed(table, labels=["large"] * (members - 5) + ["small"] * 5)


def by_id(events):
    return sorted(({**event, "source": None} for event in events), key=lambda event: event["id"])


@pytest.mark.parametrize("settings", [{}, {"every": "10m", "transform": "log"}], ids=str)
def test_partitions_exchange_a_sample_and_find_what_one_pass_finds(settings):
    tested, whole = monitor(**SETTINGS, **settings), fleet(1500, 180)
    sources, logs = np.array([int(key[1:]) % 2 for key in whole.keys]), [[], [], []]
    for start in range(0, len(whole), 9000):
        for source in range(2):
            # A new one each time has forgotten whom it has heard, as after a restart.
            forwarder = Forwarder(tested.config, source, 2, "topic", targets=3)
            own = whole.piece(start, start + 9000).select(sources[start : start + 9000] == source)
            forwarder.add(own, whole.rows[: own.rows[-1] + 1], whole.rows[: own.rows[-1] + 1])
            for message in forwarder.drain(start + 9000):
                logs[message.partition].append(message.value)
    some = {"host": [f"s{n}" for n in range(600, 1000)]}
    events, muting = [], mutes({"cron": "0 */4 * * *", "for": "1h", "where": some})
    for log in logs:
        log.append(release(2, monitor=tested.name, meaning=meaning(tested.config)))
        series, taken = PeerSet(tested), intakes(log, tested.config)
        series.follow(muting)
        assert sum(len(each.observations) for each in taken) < 0.6 * len(whole)
        events += [event.to_dict() for each in taken for event in series.apply(each.observations)]
    (series := PeerSet(tested)).follow(muting)
    once = [event.to_dict() for event in series.apply(whole)]
    assert {"s3", "s10", "all peers (pool=small)"} <= {event["key"] for event in once}
    assert by_id(events) == by_id(once)


def records_of(whole):
    return [
        {
            "key": key.decode(),
            "value": {
                "host": key.decode(),
                "pool": label[5:].decode(),
                "v": value,
                "ts": time // 10**6,
            },
            "partition": int(key[1:]) % 3,
        }
        for key, label, value, time in zip(
            whole.keys, whole.labels, whole.values.tolist(), whole.times.tolist(), strict=True
        )
    ]


def test_workers_that_are_killed_give_the_events_of_a_replay_once(fleet_of):
    group = fleet_of({"name": "cpu", **SETTINGS}, partitions=3)
    peer_set.warm_up(monitor(**SETTINGS))
    records = records_of(fleet(100, 300))
    third = len(records) // 3
    first, _ = group.start("a"), group.start("b").ready()
    group.produce(records[:third])
    group.settle()
    group.produce(records[third : 2 * third])
    first.kill()
    group.produce(records[2 * third :])
    group.settle()

    lines = group.folder / "all.jsonl"
    lines.write_text("".join(json.dumps(record["value"]) + "\n" for record in records))
    for source in ["--kafka"], [str(lines)]:
        command = [sys.executable, "-m", "cpmstream", "replay", "--config", group.path, *source]
        printed = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
        replayed = by_id(map(json.loads, printed))
        assert {"s3", "s10", "all peers (pool=small)"} <= {event["key"] for event in replayed}
        assert by_id(group.events(at_least=len(replayed))) == replayed


@pytest.mark.long
def test_the_others_go_on_without_a_stalled_partition_whose_members_then_return(fleet_of):
    group = fleet_of({"name": "cpu", **SETTINGS}, partitions=3)
    peer_set.warm_up(monitor(**SETTINGS))
    table = pool(members=12, points=600)
    table[350:, 1] *= 1.6
    table[520:, 3] *= 1.6  # of partition 0
    records = records_of(observed(table, labels=["web"] * 12))

    def faults():
        events = (each for each in group.events() if each["aspect"] == "level")
        return {e["key"]: point(e["changed_at"]) for e in events if e["key"].startswith("s")}

    def held_open():
        group.produce(records[12 * 300 : 12 * 450])
        worker.says("goes on without source partition(s) 0")
        wait_until(faults, "the event of a member that is not held up")

    worker = group.start()
    group.produce(records[: 12 * 300])
    group.settle()
    asyncio.run(in_a_transaction(group, records[12 * 299]["value"], held_open))
    group.settle()
    group.produce(records[12 * 450 :])
    group.settle()
    assert faults() == {"s1": 350, "s3": 520}
    assert 'alone_observations_total{monitor="cpu"} 0.0' in worker.get("/metrics")[1]
