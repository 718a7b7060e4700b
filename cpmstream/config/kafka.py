"""The `[kafka]` and `[web]` tables."""

import re
from typing import Literal

from cpmstream import machine
from cpmstream.config.section import Duration, Scalar, Section, is_http
from cpmstream.config.units import byte_count, seconds
from cpmstream.errors import UserError

AUTO = "auto"

_CHECKPOINT_SECONDS = 30.0
_NAME = re.compile(r"[A-Za-z0-9._-]+")
_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[^\s:/@,\[\]]+):(\d{1,5})")
# The settings that a mechanism needs, and those that it may have.
_PASSWORD = ("username", "password"), ()
_LOGINS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "OAUTHBEARER": (("token_url", "client_id", "client_secret"), ("scope", "extensions")),
    "AWS_MSK_IAM": (("region",), ()),
}


class TlsConfig(Section, frozen=True, kw_only=True):
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password: str | None = None

    def __post_init__(self) -> None:
        if self.key_file and not self.cert_file:
            raise UserError("key_file needs cert_file, the certificate that goes with the key.")

    def __repr__(self) -> str:
        return f"TlsConfig(ca_file={self.ca_file!r}, cert_file={self.cert_file!r})"


class SaslConfig(Section, frozen=True, kw_only=True):
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"]
    username: str | None = None
    password: str | None = None

    token_url: str | None = None
    client_id: str | None = None
    client_secret: str | None = None
    scope: str | None = None
    extensions: dict[str, str] = {}  # noqa: RUF012 (msgspec copies it)

    region: str | None = None

    def __post_init__(self) -> None:
        needed, optional = _LOGINS.get(self.mechanism, _PASSWORD)
        given = [
            name for name in self.__struct_fields__[1:] if getattr(self, name) not in (None, {})
        ]
        takes = f"{self.mechanism} takes {', '.join(needed + optional)}."
        if extra := [name for name in given if name not in needed + optional]:
            raise UserError(f"Remove {extra[0]}. {takes}")
        if missing := [name for name in needed if name not in given]:
            raise UserError(f"{missing[0]} is missing. {takes}")
        if self.token_url is not None and not is_http(self.token_url, login=False):
            raise UserError(
                "token_url must be an HTTP address without a login, such as "
                '"https://login.example.com/oauth2/token".'
            )
        for name, value in self.extensions.items():  # RFC 7628, section 3.1
            if name == "auth" or not re.fullmatch(r"[A-Za-z]+=[ -~]+", f"{name}={value}"):
                raise UserError(
                    f"Kafka cannot take the extension {name[:80]!r}. "
                    "A name has only letters and is not auth, and a value is ASCII text."
                )
        if self.region is not None and not re.fullmatch(r"[a-z]+(-[a-z0-9]+)+", self.region):
            raise UserError('region is not an AWS region. Write one such as "eu-west-1".')

    def __repr__(self) -> str:
        return f"SaslConfig(mechanism={self.mechanism!r}, username={self.username!r})"


class KafkaConfig(Section, frozen=True, kw_only=True):
    brokers: list[str]
    group: str
    output_topic: str | None = None
    rejected_topic: str | None = None
    start_from: Literal["earliest", "latest"] = "earliest"

    output_partitions: int = 1
    replication_factor: int | None = None
    topic_config: dict[str, Scalar] = {}  # noqa: RUF012 (msgspec copies it)

    data_dir: str = "state"
    memory_limit: str | int = AUTO
    standbys: int = 1
    hot_standbys: bool = False
    checkpoint_every: Duration = AUTO
    session_timeout: Duration = "45s"
    stuck_after: Duration = "5m"

    tls: TlsConfig | bool = False
    sasl: SaslConfig | None = None

    def __post_init__(self) -> None:
        if not self.brokers:
            raise UserError('brokers is empty. Write brokers = ["localhost:9092"].')
        for broker in self.brokers:
            host_and_port(broker, "brokers", "localhost:9092")
        check_name(self.group, "group", longest=100)
        check_name(self.output_name, "output_topic")
        check_name(self.rejected_name, "rejected_topic")
        if self.output_name == self.rejected_name:
            raise UserError("output_topic and rejected_topic must be different topics.")
        if self.replication_factor is not None and not 1 <= self.replication_factor <= 100:
            raise UserError("replication_factor must be from 1 to the number of brokers.")
        if not 1 <= self.output_partitions <= 10_000:
            raise UserError("output_partitions must be from 1 to 10,000.")
        if "cleanup.policy" in self.topic_config:
            raise UserError("Remove cleanup.policy from topic_config: each topic needs its own.")
        if self.sasl and self.sasl.mechanism == "AWS_MSK_IAM" and self.tls is False:
            raise UserError("MSK takes AWS_MSK_IAM only over TLS. Add tls = true.")
        if self.standbys < 0:
            raise UserError("standbys cannot be negative. Write 0 for none.")
        if self.hot_standbys and not self.standbys:
            raise UserError("hot_standbys needs a standby. Set standbys to 1 or more.")
        if self.memory_limit != AUTO and self.memory_bytes < 2**20:
            raise UserError('memory_limit must be at least "1MiB".')
        self.duration("checkpoint_every")
        for setting in ("session_timeout", "stuck_after"):
            if not 1 <= self.duration(setting) <= 86_400:
                raise UserError(f'{setting} must be from "1s" to "1d".')

    @property
    def output_name(self) -> str:
        return self.output_topic or f"{self.group}.changes"

    @property
    def rejected_name(self) -> str:
        return self.rejected_topic or f"{self.group}.rejected"

    @property
    def incidents_name(self) -> str:
        return f"{self.group}.incidents"

    @property
    def actions_name(self) -> str:
        return f"{self.group}.actions"

    @property
    def topic_settings(self) -> dict[str, str]:
        """`topic_config`, as Kafka spells it."""
        given = self.topic_config.items()
        return {n: str(v).lower() if isinstance(v, bool) else str(v) for n, v in given}

    @property
    def memory_bytes(self) -> int:
        """For "auto", as of now."""
        if self.memory_limit == AUTO:
            return machine.allowance()
        return byte_count(self.memory_limit, "memory_limit")

    def duration(
        self, setting: Literal["checkpoint_every", "session_timeout", "stuck_after"]
    ) -> float:
        """That setting in seconds. For "auto", that is the usual time between checkpoints."""
        if setting == "checkpoint_every" and self.checkpoint_every == AUTO:
            return _CHECKPOINT_SECONDS
        return seconds(getattr(self, setting), setting)


class WebConfig(Section, frozen=True, kw_only=True):
    bind: str = "127.0.0.1:6066"

    def __post_init__(self) -> None:
        host_and_port(self.bind, "bind", "127.0.0.1:6066")


def host_and_port(address: str, setting: str, example: str) -> tuple[str, int]:
    """Split `host:port`. An IPv6 host is written in brackets and returned without them."""
    match = _ADDRESS.fullmatch(address)
    if not match or int(match[2]) > 65_535:
        shown = address.rpartition("@")[2][:100]  # a pasted URL can hold a password
        raise UserError(f'{setting}: {shown!r} is not a host and port. Write "{example}".')
    return match[1].strip("[]"), int(match[2])


def check_name(name: str, setting: str, longest: int = 249) -> None:
    """Refuse what Kafka would refuse as the name of a topic."""
    if not _NAME.fullmatch(name) or len(name) > longest or name in (".", ".."):
        raise UserError(
            f"{setting} = {name[:260]!r} is not a name that Kafka takes. "
            f"Use up to {longest} ASCII letters, digits and . - _"
        )


def required(kafka: KafkaConfig | None) -> KafkaConfig:
    """For the commands that cannot do without a `[kafka]` table."""
    if kafka is None:
        raise UserError("The config has no [kafka] table. Add one with brokers and group.")
    return kafka
