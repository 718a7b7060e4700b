"""From the senders to the stage's records, whatever the partitions and the clocks do."""

import random
import time

import pytest

from cpmstream.incidents import records_of
from cpmstream.monitors.finding import BACK, ODD
from cpmstream.streaming.partition.findings import processor
from tests.streaming.partition.findings.model import (
    CONFIG,
    MINUTE,
    SECOND,
    STALL_SECONDS,
    START,
    Model,
    heartbeat,
    odd,
)

YEAR = 365 * 1440 * MINUTE


def history(rng, source, start):
    """Two days in batches, with devices up to twenty minutes apart."""
    findings = [heartbeat(f"d{source}-{n}", start) for n in range(10)]
    for minute in range(30, 2880, 7):
        key, at = f"d{source}-{rng.randrange(10)}", start + (minute - rng.randrange(20)) * MINUTE
        findings.append(odd(key, at, rng.expovariate(0.3), kind=BACK if minute % 3 == 0 else ODD))
    cuts = sorted(rng.sample(range(1, len(findings)), 40))
    return [findings[a:b] for a, b in zip([0, *cuts], [*cuts, len(findings)], strict=True)]


def started(**options):
    model = Model(**options)
    for source in range(len(model.sources)):
        model.send(source, [heartbeat(f"d{source}")])
    model.wait(3)
    return model


@pytest.mark.parametrize("seed", range(8))
def test_a_backlog_gives_the_records_of_all_findings_sorted(seed, monkeypatch):
    """Sources run at any speeds, one is empty, and the reader is short of memory and crashes."""
    rng, model = random.Random(seed), Model(4, relayed=seed % 2)
    monkeypatch.setattr(processor, "MERGE_BYTES", rng.choice([0, 4000, 10**8]))
    start = START + (50 * YEAR if seed > 5 else 0)  # a simulation may run in the future
    batches = [history(rng, source, start) for source in range(3)]
    findings = sorted(
        (s for each in batches for b in each for s in b), key=lambda finding: finding.time
    )
    model.ends, sent = [41, 41, 41, 0], [0, 0, 0]
    while left := [source for source in range(3) if sent[source] < 41]:
        [source] = rng.choices(left, [4**each for each in left])
        sent[source] += 1
        model.send(source, batches[source][sent[source] - 1], position=sent[source])
        rng.choice([model.read, model.checkpoint, model.crash, *[lambda: model.wait(1)] * 6])()
        if rng.random() < 0.2:
            model.wait(0.5)
            model.checkpoint()
            model.crash()
    model.wait(400)
    expected = records_of(CONFIG, findings)
    assert len(expected) > 50
    assert model.records[: len(expected)] == expected
    model.checkpoint()
    assert not model.store.items(b"w\0")


def test_an_incident_pages_and_ends_after_the_input_has_stopped():
    model = started()
    model.send(0, [odd("d0", START + MINUTE, pace=SECOND // 10)])
    model.wait(12)
    assert model.paged == {"d0"}
    model.wait(2 * 3600)
    assert model.records[-1].status == "ended"
    assert model.processor.stage.now == pytest.approx(START + 121 * MINUTE, abs=15 * SECOND)


@pytest.mark.parametrize("relayed", [False, True])
def test_a_stalled_partition_delays_pages_once_and_its_own_still_count(relayed):
    model = started(relayed=relayed)
    model.ends[1] += 1
    model.send(0, [odd("d0", START + MINUTE)], times=[START + 10 * MINUTE])
    model.wait(STALL_SECONDS - 1)
    assert not model.paged
    model.wait(8)
    assert model.paged == {"d0"}

    model.send(0, [odd("e0", START + 200 * MINUTE, 300)], times=[START + 210 * MINUTE])
    model.wait(6)
    assert model.paged == {"d0", "e0"}

    model.send(1, [odd("d1", START + MINUTE, 3000)])
    model.wait(300)
    assert model.paged == {"d0", "e0", "d1"}
    assert model.processor.stage.counts.late == 1


def test_a_clock_in_the_future_neither_holds_its_page_nor_moves_the_fleet():
    model = started()
    model.send(0, [odd("wrong", START + 70 * YEAR)])
    model.send(1, times=[START + MINUTE] * 10)
    model.wait(120)
    assert model.paged == {"wrong"}
    assert model.processor.stage.now < START + 5 * MINUTE


def test_the_stage_comes_back_from_a_wrong_clock_that_was_heard_first():
    model = Model()
    model.send(0, [heartbeat("wrong", START + 70 * YEAR)])
    model.wait(5)
    model.send(1, [heartbeat("d1")], times=[START] * 10)
    model.wait(5)
    assert START <= model.processor.stage.now < START + MINUTE


def test_the_fleet_catches_up_with_a_stage_that_is_ahead_of_it():
    model = started()
    model.wait(100)
    for second in range(1, 240):
        model.send(0, times=[START + second * SECOND])
        model.wait(1)
    assert model.processor.stage.now <= START + 240 * SECOND


def test_a_topic_that_is_read_from_long_ago_holds_up_no_page_and_raises_none():
    model = started()
    model.ends[1] = 10**6
    for step in range(1, 20):
        model.send(1, [odd("old", START - YEAR + step * MINUTE, 100)], position=step)
        model.send(0, [odd("d0", START + MINUTE)], times=[START + step * MINUTE])
        model.wait(1)
    assert model.paged == {"d0"}


def test_a_storm_travels_in_small_blocks_and_waits_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(processor, "WAITING_BYTES", 500_000)
    model, keys = Model(1), [f"{n:0200}" for n in range(3000)]
    model.send(0, [heartbeat(key) for key in keys] + [odd(key, START + MINUTE) for key in keys])
    model.read()
    assert max(len(block.findings) for block in model.log) <= 400_000
    assert model.processor.memory_bytes - model.processor.stage.memory_bytes <= 500_000
    model.wait(120)
    assert [record.series_count for record in model.records if record.page][-1] == 3000


def test_a_topic_that_is_made_again_is_read_from_its_start():
    model = started()
    model.send(0, [odd("d0", START + MINUTE)])
    model.read()
    model.processor.start_again(time.time())
    model.log.clear()
    model.rewind()
    model.send(1, [odd("d1", START + 300 * MINUTE, 300)])
    model.wait(120)
    assert model.paged == {"d0", "d1"}
