"""Format 2 named the series of a Faust topic by the bytes of their keys, whatever its serializer.

The file `faust` is what the release left of `APP` and `readings(0, UPGRADE)`, on real Kafka: its
changelogs, its events and its incident records.
"""

import json

import numpy as np

from tests.kafka.clients import create_topic, produce, read_json, wait_until
from tests.released import FORMAT_2, unpacked
from tests.streaming.conftest import kernels  # noqa: F401
from tests.streaming.fleet import START
from tests.streaming.test_app import faust_worker

APP = """
import faust
from cpmstream.streaming import App

class Where(faust.Record):
    store: str
    fridge: int

app = App("upgraded", broker="kafka://{address}", broker_session_timeout=3,
          broker_heartbeat_interval=0.5, checkpoint_every="1s", incidents={{}})
fridges = app.topic("upgraded-fridges", key_type=Where, key_serializer="json")
app.watch(fridges, name="temp", value="v", time="ts")
"""
ADDED = 'app.watch(fridges, name="added", value="w", time="ts", missing="skip")\n'
TOPIC, FAULT, UPGRADE = "upgraded-fridges", 3000, 3200
KEYS = [
    json.dumps({"store": "leeds", "fridge": n, "__faust": {"ns": "shop.Where"}}) for n in (7, 8)
]


def readings(start, stop):
    """Fridge 7 is warm until the upgrade, and fridge 8 from ten minutes after it."""
    noise = np.random.default_rng(0).normal(4, 0.3, (stop, 2))
    for n in range(start, stop):
        warm = FAULT <= n < UPGRADE, n >= UPGRADE + 10
        for key, value, is_warm in zip(KEYS, noise[n].tolist(), warm, strict=True):
            yield key, {"v": value + 8 * is_warm, "ts": START + 60 * n}


def test_series_go_on_under_their_keys_and_their_incident_recovers(broker, kernels, tmp_path):  # noqa: F811
    stored = unpacked("faust", FORMAT_2)
    [fault], page = stored["events"], stored["incidents"][-1]
    assert (fault["key"], page["status"], page["page"]) == (KEYS[0], "open", True)
    for name, records in stored["changelogs"].items():
        produce(broker, create_topic(broker, name, config={"cleanup.policy": "compact"}), records)
    (tmp_path / "shop.py").write_text(APP.format(address=broker.address) + ADDED)
    produce(broker, create_topic(broker, TOPIC), list(readings(UPGRADE, UPGRADE + 400)))
    added = [(KEYS[0], {"w": n % 2 + 50 * (n >= 100), "ts": START + 60 * n}) for n in range(130)]
    produce(broker, TOPIC, added[:90])

    def recovered():
        records = read_json(broker, "upgraded.incidents", at_least=1)
        return (page["id"], "recovered") in {(each["id"], each["status"]) for each in records}

    with faust_worker("shop", tmp_path) as worker:
        repair, step = read_json(broker, "upgraded.changes", at_least=2)
        wait_until(recovered, "the incident to recover")
        assert worker.stop() == 0, worker.output()
    assert (repair["key"], repair["undoes"]) == (KEYS[0], fault["id"])
    assert (step["key"], step["change_index"]) == (KEYS[1], UPGRADE + 10)
    assert step["summary"].startswith("temp of fridge=8,store=leeds rose")

    # A monitor that is new has keys as its topic reads them, and keeps them through a restart.
    produce(broker, TOPIC, added[90:])
    with faust_worker("shop", tmp_path, data="empty"):
        *_, new = read_json(broker, "upgraded.changes", at_least=3)
    assert (new["key"], new["change_index"]) == ("fridge=7,store=leeds", 100)
