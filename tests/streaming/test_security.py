"""TLS, SASL and access rights, against the real broker."""

import asyncio
import os

import pytest

from cpmstream.config import Config, build
from cpmstream.config.kafka import KafkaConfig
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.workers import count_workers
from cpmstream.errors import UserError
from cpmstream.kafka.connection import check_reachable, client_arguments
from cpmstream.kafka.reader import Reader
from cpmstream.streaming.inputs import own_topics
from tests.kafka.clients import PATIENCE, free_port
from tests.kafka.token_endpoint import CLIENT_SECRET, TokenEndpoint
from tests.streaming.fleet import PLAIN, step
from tests.streaming.secured import SECRET, login, worker_rights


@pytest.mark.parametrize(
    ("listener", "mechanism"),
    [("SSL", None), ("SASL_PLAINTEXT", "SCRAM-SHA-256"), ("SASL_SSL", "PLAIN")],
)
def test_a_worker_runs_and_logs_no_secret(fleet_of, secured, monkeypatch, listener, mechanism):
    monkeypatch.setenv("KAFKA_PASSWORD", SECRET)
    tls = secured.tls if mechanism else secured.client_tls | {"key_password": "${KAFKA_PASSWORD}"}
    settings = {"brokers": [secured.addresses[listener]]}
    settings |= {"tls": tls} if "SSL" in listener else {}
    settings |= {"sasl": login(mechanism, "${KAFKA_PASSWORD}")} if mechanism else {}
    fleet = fleet_of(PLAIN, on=secured, partitions=1, **settings)
    secured.grant(worker_rights(fleet).values())
    fleet.produce(step())
    worker = fleet.start(env=dict(os.environ), options=["--log-level", "debug"])
    fleet.assert_undisturbed()
    shown = worker.output() + worker.get("/")[1] + repr(fleet.config) + fleet.path.read_text()
    assert SECRET not in shown


def test_a_worker_outlives_its_tokens_and_their_connections(fleet_of, secured):
    with TokenEndpoint(seconds=6) as endpoint:
        sasl = endpoint.login | {"extensions": {"logicalCluster": "one"}}
        settings = {"brokers": [secured.addresses["SASL_SSL"]], "tls": secured.tls, "sasl": sasl}
        fleet = fleet_of(PLAIN, on=secured, **settings)
        secured.grant(worker_rights(fleet).values())
        worker = fleet.start(options=["--log-level", "debug"]).ready()
        issued = len(endpoint.tokens)
        with fleet.under_load():
            worker.until(lambda: len(endpoint.tokens) >= issued + 3, "tokens are renewed")
            fleet.events(at_least=1)
        fleet.assert_undisturbed()
    shown = worker.output() + repr(fleet.config)
    assert not [secret for secret in (CLIENT_SECRET, *endpoint.tokens) if secret in shown]
    assert "Waiting for the brokers" not in shown


@pytest.mark.parametrize(
    ("listener", "answer", "message"),
    [
        ("SASL_SSL", (200, {"access_token": "not.a.jwt"}), "refused the token"),
        ("SASL_SSL", (400, {"error": "invalid_scope"}), r"answered 400 \(invalid_scope\)"),
        ("SASL_PLAINTEXT", None, "does not offer OAUTHBEARER"),
    ],
)
async def test_a_failure_of_a_token_names_its_cause(secured, listener, answer, message):
    with TokenEndpoint() as endpoint:
        endpoint.answer = answer
        settings = {"brokers": [secured.addresses[listener]], "group": "g", "sasl": endpoint.login}
        settings["tls"] = listener == "SASL_SSL" and secured.tls
        with pytest.raises(UserError, match=message):
            await check_reachable(build(KafkaConfig, settings))


async def test_scram_sha_512_over_tls(secured):
    settings = {"brokers": [secured.addresses["SASL_SSL"]], "group": "g", "tls": secured.tls}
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
    address = secured.addresses[listener] if listener else f"127.0.0.1:{free_port()}"
    with pytest.raises(UserError, match=message) as raised:
        await check_reachable(build(KafkaConfig, {"brokers": [address], "group": "g"} | settings))
    assert SECRET not in str(raised.value) + caplog.text


async def test_a_missing_client_certificate_is_named(secured):
    settings = {"brokers": [secured.addresses["SSL"]], "group": "g", "tls": secured.tls}
    with pytest.raises(UserError, match="cert_file"):
        await check_reachable(build(KafkaConfig, settings))


@pytest.mark.parametrize(
    ("withheld", "message"),
    [
        ("read source", "Grant it Read"),
        ("read group", "Read on the group"),
        ("write transactions", "Write on"),
        ("create own", "Create"),
        ("read own", "Grant it Read"),
        ("write own", "Write on"),
    ],
)
def test_a_missing_right_is_named(fleet_of, secured, withheld, message):
    settings = {"brokers": [secured.addresses["SASL_PLAINTEXT"]], "sasl": login("PLAIN")}
    fleet = fleet_of(PLAIN, on=secured, partitions=1, **settings)
    secured.grant(right for name, right in worker_rights(fleet).items() if name != withheld)
    fleet.produce(step())
    worker = fleet.start()
    assert worker.wait(PATIENCE) == 2
    assert message in worker.output().splitlines()[-1]
    assert "Traceback" not in worker.output()


@pytest.mark.long
def test_a_worker_that_has_no_rights_to_the_actions_topic_warns_and_goes_on(fleet_of, secured):
    settings = {"brokers": [secured.addresses["SASL_PLAINTEXT"]], "sasl": login("PLAIN")}
    fleet = fleet_of(PLAIN, on=secured, partitions=1, **settings)
    rights, own = worker_rights(fleet), own_topics(fleet.config.kafka, fleet.inputs)
    literal = rights["read source"][2]
    secured.grant(right for name, right in rights.items() if not name.endswith(" own"))
    secured.grant(
        (kind, topic, literal, operation)
        for name, (kind, _, _, operation) in rights.items()
        if name.endswith(" own")
        for topic in own
    )
    fleet.produce(step())
    worker = fleet.start().ready()
    assert len(fleet.events(at_least=1)) == 1
    assert "Kafka refused to create topic" in worker.output()
    assert worker.output().count("Actions are not carried out") == 1


async def test_a_console_that_may_not_see_the_group_does_not_guess_at_its_workers(secured, caplog):
    settings = {"brokers": [secured.addresses["SASL_PLAINTEXT"]], "sasl": login("PLAIN")}
    config = build(Config, {"kafka": settings | {"group": "unseen"}})
    fleet = Fleet(config)
    fleet.workers = 1
    async with Reader(client_arguments(config.kafka), []) as reader, asyncio.timeout(PATIENCE):
        counting = asyncio.create_task(count_workers(fleet, reader, "unseen"))
        while "Grant this user Describe on the group" not in caplog.text:
            assert not counting.done()
            await asyncio.sleep(0.05)
        assert counting.cancel()
    assert fleet.workers is None
