"""TLS and SASL, against the real broker."""

import os

import pytest

from cpmstream.config import build
from cpmstream.config.kafka import KafkaConfig
from cpmstream.errors import UserError
from cpmstream.sandbox.broker import LocalBroker
from cpmstream.streaming.connection import check_reachable
from tests.kafka import free_port, write_certificate
from tests.streaming.fleet import PLAIN, step

SECRET = "s3cret-word"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    certificate, authority = write_certificate(folder)
    broker = LocalBroker(folder / "kafka", certificate=certificate, users={"worker": SECRET})
    yield broker.start(), {"ca_file": str(authority)}
    broker.kill()


def login(mechanism, password=SECRET):
    return {"mechanism": mechanism, "username": "worker", "password": password}


@pytest.mark.parametrize(
    ("listener", "mechanism"),
    [("SSL", None), ("SASL_PLAINTEXT", "SCRAM-SHA-256"), ("SASL_SSL", "PLAIN")],
)
def test_a_worker_runs_and_logs_no_secret(fleet_of, secured, monkeypatch, listener, mechanism):
    broker, tls = secured
    monkeypatch.setenv("KAFKA_PASSWORD", SECRET)
    settings = {"brokers": [broker.addresses[listener]]}
    settings |= {"tls": tls} if "SSL" in listener else {}
    settings |= {"sasl": login(mechanism, "${KAFKA_PASSWORD}")} if mechanism else {}
    fleet = fleet_of(PLAIN, on=broker, partitions=1, **settings)
    fleet.produce(step())
    worker = fleet.start(env=dict(os.environ), options=["--log-level", "debug"])
    fleet.assert_undisturbed()
    shown = worker.output() + worker.get("/")[1] + repr(fleet.config) + fleet.path.read_text()
    assert SECRET not in shown


async def test_scram_sha_512_over_tls(secured):
    broker, tls = secured
    settings = {"brokers": [broker.addresses["SASL_SSL"]], "group": "g", "tls": tls}
    await check_reachable(build(KafkaConfig, settings | {"sasl": login("SCRAM-SHA-512")}))
    with pytest.raises(UserError, match="refused the login"):
        await check_reachable(build(KafkaConfig, settings | {"sasl": login("SCRAM-SHA-512", "x")}))


@pytest.mark.parametrize(
    ("listener", "settings", "message"),
    [
        (None, {}, "Cannot reach Kafka at 127.0.0.1"),
        ("SSL", {"tls": True}, "certificate that is not trusted"),
        ("SSL", {"tls": {"ca_file": "missing.pem"}}, r"Cannot load .*missing\.pem"),
        ("SSL", {}, "tls and sasl in .kafka. match"),
        ("PLAINTEXT", {"tls": True}, "tls and sasl in .kafka. match"),
        ("PLAINTEXT", {"sasl": login("PLAIN")}, "does not use SASL"),
        ("SASL_PLAINTEXT", {}, "tls and sasl in .kafka. match"),
        ("SASL_PLAINTEXT", {"sasl": login("PLAIN", f"not {SECRET}")}, "refused the login"),
    ],
)
async def test_a_failure_to_connect_names_its_cause(secured, caplog, listener, settings, message):
    address = secured[0].addresses[listener] if listener else f"127.0.0.1:{free_port()}"
    with pytest.raises(UserError, match=message) as raised:
        await check_reachable(build(KafkaConfig, {"brokers": [address], "group": "g"} | settings))
    assert SECRET not in str(raised.value) + caplog.text
