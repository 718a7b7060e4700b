"""Refusals, retention and restarts, against a receiver that needs no network."""

import random
from collections import defaultdict
from types import SimpleNamespace

import pytest

from cpmstream.alerts import feed, outbox
from cpmstream.alerts.receivers.receiver import Refused, Undelivered
from cpmstream.alerts.receivers.webhooks import Webhook
from cpmstream.config.notify import NotifyConfig
from tests.alerts.delivery import FLEET, Delivery
from tests.alerts.events import event


class Judge(Webhook):
    def __init__(self, refuses=lambda event: False, batch=1):
        super().__init__(NotifyConfig(kind="webhook", url="http://127.0.0.1"), FLEET)
        self.refuses, self.batch = refuses, batch
        self.asked, self.accepted = [], []

    async def send(self, notices):
        ids = [int(notice.event.id) for notice in notices]
        self.asked += ids
        if any(self.refuses(notice.event) for notice in notices):
            raise Refused("no")
        self.accepted += ids


def silent(each):
    return each.type == "silence"


def storm(count, series):
    return [event(n, "silence", f"pump-{n % series}") for n in range(count)]


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(outbox, "CAPACITY", 10)
    monkeypatch.setattr(outbox, "FIRST_DELAY", 0)
    monkeypatch.setattr(feed, "SURVEY_EVERY", 0)


@pytest.mark.parametrize("series", [1, 7, 300])
async def test_a_storm_of_refusals_takes_memory_by_series_and_blocks_no_other(series):
    judge = Judge(silent)
    delivery = Delivery(judge, [*storm(300, series), event(300, key="other")])
    await delivery.run(lambda: judge.accepted)
    assert (judge.accepted, delivery.outbox.held_count, delivery.feed.done) == ([300], series, 0)
    assert min(delivery.outbox.room, delivery.outbox.room_again) >= 0


async def test_a_receiver_that_refuses_everything_for_long_loses_nothing():
    judge = Judge(silent)
    delivery = Delivery(judge, storm(200, 50))
    await delivery.run(lambda: judge.asked.count(49) > 2 * outbox.REFUSALS)
    judge.refuses = lambda _: False
    await delivery.run()
    assert sorted(judge.accepted, key=lambda n: n % 50) == sorted(range(200), key=lambda n: n % 50)


async def test_a_receiver_that_refuses_everything_is_only_probed_until_it_accepts(monkeypatch):
    now = [0.0]
    for module in (feed, outbox):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(outbox, "FIRST_DELAY", 0.5)
    monkeypatch.setattr(outbox, "LONGEST_DELAY", 30)
    judge = Judge(silent)
    delivery = Delivery(judge, storm(200, 200))

    async def run_for(seconds):
        for _ in range(4 * seconds):
            now[0] += 0.25
            await delivery.step()

    await run_for(300)
    assert len(set(judge.asked)) == 200
    assert len(judge.asked) < 200 + 20
    assert delivery.status.obstacle == "webhook refuses every request: no"
    judge.refuses = lambda _: False
    await run_for(60)
    assert (sorted(judge.accepted), delivery.status.obstacle) == (list(range(200)), None)


async def test_retries_take_at_most_every_other_request():
    judge = Judge(silent)
    delivery = Delivery(judge, storm(100, 100))
    await delivery.run(lambda: 99 in judge.asked)
    judge.asked.clear()
    delivery.partition.events += [event(n, key=f"new-{n}") for n in range(100, 105)]
    await delivery.step()
    assert len(judge.asked) > 10
    assert judge.asked.index(104) < 10


async def test_only_the_bad_event_of_a_batch_is_given_up():
    judge = Judge(lambda each: each.id == "3", batch=64)
    delivery = Delivery(judge, [event(n, key=f"pump-{n % 4}") for n in range(10)])
    await delivery.run()
    assert judge.accepted == [0, 1, 2, 4, 5, 6, 8, 9, 7]
    assert (delivery.status.refusals, delivery.status.given_up) == (outbox.REFUSALS, 1)


async def test_past_the_limit_of_held_series_events_wait_on_the_topic(monkeypatch):
    monkeypatch.setattr(outbox, "MOST_HELD", 25)
    judge = Judge(silent)
    delivery = Delivery(judge, storm(60, 60))
    await delivery.run(lambda: len(judge.asked) > 500)
    assert delivery.outbox.held_count == 25
    judge.refuses = lambda _: False
    await delivery.run()
    assert sorted(judge.accepted) == list(range(60))


async def test_held_events_that_retention_deletes_are_counted_once():
    judge = Judge(silent)
    delivery = Delivery(judge, [*storm(20, 20), event(20, key="pump-3")])
    await delivery.run(lambda: judge.asked.count(19) > 2)
    delivery.partition.first = 20
    await delivery.run()
    assert judge.accepted == [20]
    assert 0 < delivery.status.lost <= 20
    assert delivery.status.lost + delivery.status.given_up == 20


@pytest.mark.parametrize("keeps_history", [False, True])
@pytest.mark.parametrize(("committed", "lost"), [(None, 0), (5, 15), (20, 0), (25, 0)])
async def test_a_loss_while_stopped_is_counted(caplog, keeps_history, committed, lost):
    judge = Judge()
    judge.keeps_history = keeps_history
    delivery = Delivery(judge, storm(30, 3))
    delivery.partition.first = 20
    delivery.restart(committed)
    await delivery.run()
    assert judge.accepted == list(range(max(committed or 0, 20), 30))
    assert delivery.status.lost == lost
    assert ("lost up to 15 events" in caplog.text) == bool(lost)


@pytest.mark.parametrize(("topic_id", "count"), [("one", 5), ("two", 40)])
async def test_a_new_topic_is_read_from_its_beginning(caplog, topic_id, count):
    judge = Judge()
    delivery = Delivery(judge, storm(30, 3))
    await delivery.feed.fill()
    delivery.partition.id = topic_id
    delivery.partition.events = [event(100 + n) for n in range(count)]
    await delivery.run()
    assert judge.accepted == list(range(100, 100 + count))
    assert delivery.status.lost == 30
    assert "was created again" in caplog.text


@pytest.mark.parametrize("seed", range(20))
async def test_every_event_comes_in_order_through_refusals_outages_and_crashes(seed, monkeypatch):
    monkeypatch.setattr(outbox, "REFUSALS", 10**6)
    monkeypatch.setattr(outbox, "_backoff", lambda _: chance.choice([0, 0, 10**-4]))
    chance = random.Random(seed)

    def refuses(_):
        if chance.random() < 0.05:
            raise Undelivered("down")
        return chance.random() < 0.3

    judge = Judge(refuses, batch=chance.choice([1, 4]))
    delivery = Delivery(judge, [])
    events, crashes = delivery.partition.events, seed % 2
    for _ in range(60):
        for _ in range(chance.randrange(12)):
            events.append(event(len(events), key=f"pump-{chance.randrange(15)}"))
        await delivery.step()
        assert set(range(delivery.feed.done)) <= set(judge.accepted)
        if crashes and chance.random() < 0.1:
            delivery.restart(delivery.feed.done)
    await delivery.run()

    assert set(judge.accepted) == set(range(len(events)))
    assert crashes or len(judge.accepted) == len(events)
    by_series = defaultdict(list)
    for number in dict.fromkeys(judge.accepted):
        by_series[events[number]["key"]].append(number)
    assert all(numbers == sorted(numbers) for numbers in by_series.values())
