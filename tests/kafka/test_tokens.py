"""OAuth client credentials against an endpoint of our own, and AWS IAM with made-up keys."""

import asyncio
import base64
import os
import sys
import time
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest

from cpmstream.config import build
from cpmstream.config.kafka import KafkaConfig
from cpmstream.errors import UserError
from cpmstream.kafka import tokens
from cpmstream.kafka.connection import client_arguments
from cpmstream.kafka.tokens import NoToken
from tests.kafka.clients import free_port
from tests.kafka.token_endpoint import TokenEndpoint

IAM = {"mechanism": "AWS_MSK_IAM", "region": "eu-west-1"}
OAUTH = {
    "mechanism": "OAUTHBEARER",
    "token_url": "http://127.0.0.1/token",
    "client_id": "id",
    "client_secret": "secret",
}


def provider(sasl, tls=True):
    settings = {"brokers": ["127.0.0.1:9092"], "group": "g", "tls": tls, "sasl": sasl}
    arguments = client_arguments(build(KafkaConfig, settings))
    assert arguments["sasl_mechanism"] == "OAUTHBEARER"
    return arguments["sasl_oauth_token_provider"]


@pytest.fixture
def endpoint():
    with TokenEndpoint(seconds=100) as server:
        yield server


@pytest.fixture
def no_aws(monkeypatch, tmp_path):
    """No credentials, and nowhere to ask for them."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "none"))


async def test_a_token_is_shared_renewed_early_and_outlives_its_endpoint(endpoint, monkeypatch):
    clock = SimpleNamespace(now=time.time(), time=lambda: clock.now)
    monkeypatch.setattr(tokens, "time", clock)
    source = provider(endpoint.login | {"scope": "kafka read"})
    assert {*await asyncio.gather(*(source.token() for _ in range(20)))} == {endpoint.tokens[0]}
    assert endpoint.forms == [{"grant_type": ["client_credentials"], "scope": ["kafka read"]}]
    clock.now += 60
    assert await source.token() == endpoint.tokens[1]
    endpoint.answer = 503, {}
    clock.now += 60
    assert await source.token() == endpoint.tokens[1]
    clock.now += 60
    with pytest.raises(NoToken, match="answered 503"):
        await source.token()
    endpoint.answer = None
    clock.now += 5
    assert await source.token() == endpoint.tokens[2]


@pytest.mark.parametrize(
    ("settings", "answer", "message"),
    [
        ({"client_secret": "wrong"}, None, r"answered 401 \(invalid_client\)\. Check"),
        ({}, (302, {}), "answered 302"),
        ({}, (200, {"access_token": "a\x01b"}), "gave no access_token"),
        ({}, (200, "a page"), "gave no access_token"),
        ({"token_url": "http://127.0.0.1:{}/"}, None, "does not answer"),
    ],
)
async def test_no_token_names_its_cause(endpoint, settings, answer, message):
    endpoint.answer = answer
    settings = {name: value.format(free_port()) for name, value in settings.items()}
    with pytest.raises(NoToken, match=message):
        await provider(endpoint.login | settings).token()


async def test_a_token_is_asked_for_through_the_environments_proxy(endpoint, monkeypatch):
    monkeypatch.setenv("http_proxy", f"127.0.0.1:{endpoint.server_port}")
    login = endpoint.login | {"token_url": f"http://127.0.0.1:{free_port()}/token"}
    monkeypatch.setenv("no_proxy", "")
    assert await provider(login).token() == endpoint.tokens[0]
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with pytest.raises(NoToken, match="does not answer"):
        await provider(login).token()


async def test_an_iam_token_is_a_signed_request_to_connect(no_aws, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up")
    url = urlsplit(base64.urlsafe_b64decode(await provider(IAM).token() + "==").decode())
    query = parse_qs(url.query)
    assert query["Action"] == ["kafka-cluster:Connect"]
    key, _, region, service, _ = query["X-Amz-Credential"][0].split("/")
    assert (key, region, service) == ("MADEUPKEY", "eu-west-1", "kafka-cluster")


def test_iam_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(UserError, match="aws extra"):
        provider(IAM)


@pytest.mark.parametrize(
    ("sasl", "message"),
    [
        ({"mechanism": "PLAIN", "username": "me"}, "password is missing"),
        ({"mechanism": "OAUTHBEARER", "username": "me"}, "Remove username.*takes token_url"),
        (OAUTH | {"token_url": "https://me:hidden@host/"}, "without a login"),
        (OAUTH | {"token_url": "file:///token"}, "HTTP address"),
        (OAUTH | {"extensions": {"pool": "a\x01auth=b"}}, "extension 'pool'"),
        (IAM | {"region": "EU (Ireland)"}, "not an AWS region"),
        (IAM, "only over TLS"),
    ],
)
def test_a_login_that_cannot_work_is_refused(sasl, message):
    with pytest.raises(UserError, match=message):
        provider(sasl, tls=False)
