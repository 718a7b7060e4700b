"""A Faust topic is read as its own agents would read it."""

import base64
import json
from datetime import UTC, datetime

import faust
import pytest
from faust.models.fields import FloatField

from cpmstream.config import MonitorConfig
from cpmstream.errors import UserError
from cpmstream.formats.hooks import NO_HOOKS
from cpmstream.streaming import App
from cpmstream.streaming.serializers import hooks_for
from tests.streaming.fleet import step

STEP = [value for _, value in step()]


class Site(faust.Record):
    store: str


class Where(faust.Record):
    site: Site
    fridge: int


class Reading(faust.Record):
    v: float
    ts: float
    site: Site | None = None
    unit: str = "C"
    extra: dict[str, float] | None = None

    def kelvin(self):
        return self.v + 273


class Renamed(faust.Record, coerce=True):
    at: datetime
    v: float = FloatField(input_name="value")


class Doubled(faust.Record):
    v: float

    def __post_init__(self):
        self.v *= 2


class Reversed(faust.Codec):
    def _dumps(self, value):
        return json.dumps(value).encode()[::-1]

    def _loads(self, raw):
        return json.loads(raw[::-1])


class ByHeader(faust.Schema):
    def dumps_value(self, app, value, *, headers, **_):
        return b"%f" % (value["v"] / 10), [("scale", b"10")]

    def loads_value(self, app, message, **_):
        return {"v": float(message.value) * float(dict(message.headers)["scale"])}


def event_of(records, topic, app=None, **settings):
    app = app or App("app")
    app.watch(app.topic("t", **topic), name="m", **{"value": "v"} | settings)
    pipeline = app.pipeline()
    [event] = pipeline.process(records)
    assert pipeline.rejected == 0
    assert event["change_index"] == 100
    return event


@pytest.mark.parametrize(
    ("topic", "make", "settings", "level"),
    [
        ({}, dict, {}, 20),
        ({"value_serializer": "json|binary"}, dict, {}, 20),
        ({"value_serializer": Reversed()}, dict, {"value": lambda r: r["v"] + 1}, 21),
        ({"schema": ByHeader()}, dict, {}, 20),
        ({"value_type": Reading}, Reading.from_data, {"time": "ts"}, 20),
        ({"value_type": Reading, "value_serializer": "json|binary"}, Reading.from_data, {}, 20),
        ({"value_type": Reading}, dict, {"where": {"unit": "C"}}, 20),
        ({"value_type": Reading}, dict, {"value": lambda r: r.kelvin() + r.v - r["v"]}, 293),
        ({"value_type": Reading}, dict, {"value": lambda r: r.get("v")}, 20),
        ({"value_type": Doubled}, dict, {}, 40),
        (
            {"value_type": Renamed},
            lambda r: Renamed(datetime.fromtimestamp(r["ts"], UTC), r["v"]),
            {"time": "at"},
            20,
        ),
        ({"value_type": Renamed}, lambda r: {"value": r["v"]}, {"value": "value"}, 20),
        (
            {"value_serializer": "binary", "value_type": bytes},
            lambda r: base64.b64encode(json.dumps(r).encode()),
            {},
            20,
        ),
        (
            {"value_serializer": Reversed()},
            lambda r: b"m v=%f" % r["v"],
            {"format": "influx", "value": "fields.v"},
            20,
        ),
    ],
)
def test_values(topic, make, settings, level):
    event = event_of([("k", make(dict(each))) for each in STEP], topic, **settings)
    assert event["after"]["level"] == pytest.approx(level, abs=2)


@pytest.mark.parametrize(
    ("topic", "key", "text"),
    [
        ({}, "a", "a"),
        ({"key_serializer": "json"}, "a", "a"),
        ({"key_serializer": "json"}, b"not json", "not json"),
        ({"key_serializer": "json|binary"}, ["a", 7], "0=a,1=7"),
        ({"key_serializer": "json"}, {"id": 7, "__faust": {"ns": "other.Key"}}, "7"),
        ({"key_serializer": "json"}, Site("leeds"), "leeds"),
        (
            {"key_serializer": "json", "key_type": Where},
            Where(Site("leeds"), 7),
            "fridge=7,site.store=leeds",
        ),
    ],
)
def test_keys(topic, key, text):
    event = event_of([(key, each) for each in STEP], topic)
    assert event["key"] == text
    assert event["summary"].startswith(f"m of {text} rose")


def test_the_apps_own_serializers_apply_to_a_topic_but_not_to_a_name():
    app = App("app", value_serializer="json|binary", key_serializer="json")
    assert event_of([("k", each) for each in STEP], {}, app)["key"] == "k"
    app.watch("plain", name="by-name", value="v")
    assert len(app.pipeline().process([json.dumps(each).encode() for each in STEP], "plain")) == 1


@pytest.mark.parametrize("topic", [{}, {"value_serializer": "raw"}, {"value_type": Reading}])
def test_plain_json_stays_on_the_fast_path(topic):
    monitor = MonitorConfig(name="m", value="v", time="ts", labels={"store": "site.store"})
    hooks = hooks_for(App("app").topic("t", **topic), monitor, NO_HOOKS, by_format=False)
    assert (hooks.parse, hooks.keys) == (None, None)


@pytest.mark.parametrize("serializer", ["json", "json|binary"])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"value": "v", "time": "tss"},
            "reads 'tss', but Reading has no field 'tss'. Did you mean 'ts'",
        ),
        ({"value": "v", "key": "site.stor"}, "Site has no field 'stor'. Did you mean 'store'"),
        ({"value": "v.max"}, "Reading.v is a single float"),
        ({}, "needs value. Reading has v, ts, site"),
    ],
)
def test_a_path_that_the_record_lacks_is_refused(serializer, settings, message):
    app = App("app")
    topic = app.topic("t", value_type=Reading, value_serializer=serializer)
    app.watch(topic, name="open", value=["extra.any", "extra.*"], key="site.store")
    with pytest.raises(UserError, match=message):
        app.watch(topic, name="m", **settings)


def test_a_record_that_the_serializer_refuses_costs_only_itself(caplog):
    app = App("app")
    app.watch(app.topic("t", value_serializer=Reversed()), name="m", value="v")
    pipeline = app.pipeline()
    assert len(pipeline.process([("k", b"{"), ("k", None), *(("k", each) for each in STEP)])) == 1
    assert pipeline.rejected == 1
    assert "the topic's value serializer raised JSONDecodeError" in caplog.text
