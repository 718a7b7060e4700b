"""`attach` on an app that exists, `App.from_config`, and both without a broker."""

import faust
import pytest

from agents.test_pages import test_a_warm_fridge_pages_once_and_then_ends  # noqa: F401
from cpmstream.errors import UserError
from cpmstream.streaming import App, attach
from tests.kafka.clients import create_topic, produce, read_committed, read_json, unique
from tests.pages import examples
from tests.streaming.fleet import step
from tests.streaming.test_app import faust_worker

EXISTING_APP = """
import faust
from cpmstream.streaming import attach

class Where(faust.Record, serializer="json"):
    store: str
    fridge: int

class Reading(faust.Record):
    v: float

class Shop(faust.App):
    async def on_start(self):
        await super().on_start()
        self.said = ["started"]

    @faust.Service.task
    async def own_task(self):
        self.said.append("task")

app = Shop("{group}", broker="kafka://{address}", topic_partitions=2, broker_session_timeout=3,
           broker_heartbeat_interval=0.5)
readings = app.topic("{readings}", key_type=Where, value_type=Reading,
                     value_serializer="json|binary")
results = app.topic("{results}")

@app.agent(app.topic("{sensors}"))
async def convert(stream):
    async for reading in stream:
        await readings.send(key=Where("leeds", 7), value=Reading(reading["v"]))

monitors = attach(app, checkpoint_every="1s")
monitors.watch(readings, name="kelvin", value=lambda reading: reading.v + 273)
monitors.watch("{sensors}", name="mistaken", value="temp")

@app.agent(monitors.changes)
async def show(events):
    async for event in events:
        await results.send(value=[app.said, event["key"], round(event["before"]["level"])])
"""

TRANSACTIONAL_APP = """
import faust
from cpmstream.streaming import attach

app = faust.App("{group}", broker="kafka://{address}", processing_guarantee="exactly_once",
                broker_session_timeout=3, broker_heartbeat_interval=0.5, broker_commit_interval=0.5)
readings, elsewhere = app.topic("{readings}"), app.topic("{elsewhere}")

@app.agent(app.topic("{sensors}"))
async def convert(stream):
    async for event in stream.events():
        partition = event.message.partition
        await readings.send(key=event.key, value=event.value, partition=partition)
        await elsewhere.send(key=event.key, value=event.value, partition=1 - partition)

monitors = attach(app, checkpoint_every="1s")
monitors.watch(readings, name="same", value="v")
monitors.watch(elsewhere, name="other", value="v")
"""

CONFIG = """
[kafka]
brokers = ["{address}"]
group = "{group}"
data_dir = "unused"
standbys = 0
checkpoint_every = "5s"

[incidents]
pages_per_day = 3

[[monitor]]
name = "level"
topic = "{sensors}"
value = "v"
time = "ts"
"""


def test_an_app_of_its_own_class_with_records_and_serializers(broker, kernels, tmp_path):
    names = {
        name: create_topic(broker, partitions=2) for name in ("sensors", "readings", "results")
    }
    group = unique("group")
    source = EXISTING_APP.format(group=group, address=broker.address, **names)
    (tmp_path / "shop.py").write_text(source)
    produce(broker, names["sensors"], step())
    with faust_worker("shop", tmp_path) as worker:
        results = read_json(broker, names["results"], at_least=1)
        assert len(read_committed(broker, f"{group}.rejected", at_least=130)) == 130
        assert worker.stop() == 0, worker.output()
    assert results == [[["started", "task"], "fridge=7,store=leeds", 273]]
    said = f"records of {names['sensors']}: the field 'temp' is missing. They are in {group}.rej"
    assert worker.output().count(said) == 1


def test_under_fausts_exactly_once_a_write_that_it_never_commits_is_named(
    broker, kernels, tmp_path
):
    names = {n: create_topic(broker, partitions=2) for n in ("sensors", "readings", "elsewhere")}
    group = unique("group")
    source = TRANSACTIONAL_APP.format(group=group, address=broker.address, **names)
    (tmp_path / "shop.py").write_text(source)
    produce(broker, names["sensors"], [{"key": k, "value": v, "partition": 0} for k, v in step()])
    with faust_worker("shop", tmp_path) as worker:
        [event] = read_json(broker, f"{group}.changes", at_least=1)
        assert worker.stop() == 0, worker.output()
    assert (event["monitor"], event["change_index"]) == ("same", 100)
    assert worker.output().count("This app writes to") == 1
    assert f"This app writes to {names['elsewhere']}[1]" in worker.output()


@pytest.mark.long
def test_an_app_from_a_config_runs_under_faust(broker, kernels, tmp_path):
    group, sensors = unique("group"), create_topic(broker, partitions=1)
    text = CONFIG.format(group=group, address=broker.address, sensors=sensors)
    (tmp_path / "fleet.toml").write_text(text + '[web]\nbind = "127.0.0.1:0"')
    (tmp_path / "made.py").write_text(
        "from cpmstream.streaming import App\napp = App.from_config('fleet.toml')"
    )
    produce(broker, sensors, step())
    with faust_worker("made", tmp_path) as worker:
        [event] = read_json(broker, f"{group}.changes", at_least=1)
        assert worker.stop() == 0, worker.output()
    assert event["change_index"] == 100
    assert [path.name for path in (tmp_path / "data").iterdir()] == [group]


def test_from_config_has_the_settings_of_the_config(tmp_path):
    path = tmp_path / "fleet.toml"
    path.write_text(CONFIG.format(group="fleet", address="127.0.0.1:9", sensors="sensors"))
    app = App.from_config(path, output_topic="alarms", version=1)
    assert (app.conf.id, app.conf.table_standby_replicas) == ("fleet", 0)
    assert app.conf.web_port == 6067  # since the health checks have 6066
    assert [str(url) for url in app.conf.broker] == ["kafka://127.0.0.1:9"]
    assert [each.get_topic_name() for each in (app.changes, app.incidents)] == [
        "alarms",
        "fleet.incidents",
    ]
    assert app.pipeline().process(step())[0]["monitor"] == "level"
    with pytest.raises(UserError, match=r"no \[kafka\] table"):
        App.from_config({"monitor": [{"name": "m", "topic": "t"}]})


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("config", r"App takes no argument 'config'. Write App.from_config\(path\)"),
        ("notify", "`cpmstream notify` sends pages"),
        ("brokers", "Did you mean 'broker'"),
        ("checkpoint", "Did you mean 'checkpoint_every'"),
        ("zzz", "It takes Faust's settings, and output_topic"),
    ],
)
def test_app_refuses_an_unknown_argument(name, message):
    with pytest.raises(UserError, match=message):
        App("app", **{name: "x"})


def test_a_subclass_can_have_settings_of_its_own():
    class Shop(App):
        class Settings(faust.Settings):
            def on_init(self, id, *, region=None, **options):
                super().on_init(id, **options)
                self.region = region

    assert Shop("app", region="north").conf.region == "north"


def test_attach_refuses_mistakes():
    app = faust.App("app")
    with pytest.raises(UserError, match=r"attach takes no argument 'incident'. Did you mean"):
        attach(app, incident={})
    with pytest.raises(UserError, match=r"'broker'. Give it to the Faust app"):
        attach(app, broker="kafka://x")
    with pytest.raises(UserError, match="Did you mean 'pages_per_day'"):
        attach(app, incidents={"pages_per_dya": 1})
    with pytest.raises(UserError, match="has no incidents"):
        attach(app).incidents  # noqa: B018
    for taken in (app, App("app")):
        with pytest.raises(UserError, match="Call attach once"):
            attach(taken)
    with pytest.raises(UserError, match="not a str"):
        attach("app")


def test_attach_keeps_a_subclasss_transport():
    from faust.transport.drivers import aiokafka as driver

    class Counting(driver.Consumer):
        pass

    class Shop(faust.App):
        def _new_transport(self):
            kind = type("Own", (driver.Transport,), {"Consumer": Counting})
            return kind(self.conf.broker_consumer, self)

    attach(app := Shop("app"))
    assert isinstance(app, Shop)
    assert issubclass(app.transport.Consumer, Counting)
    assert hasattr(app.transport.Consumer, "held_back")


async def test_a_monitors_agent_takes_readings_in_a_test_context():
    app = faust.App("app")
    attach(app).watch("sensors", name="level", value="v")
    async with app.agents["watch-sensors"].test_context() as agent:
        for key, reading in step():
            await agent.put(reading, key=key)
    [event] = [record for records in agent.results.values() for record in records]
    assert (event["key"], event["change_index"]) == ("k", 100)


async def test_the_example_of_the_manual_passes_its_own_test():
    names = {"__name__": "example"}
    exec("\n".join(examples("faust.md", "python")), names)
    await names["test_a_warm_fridge_pages"]()
