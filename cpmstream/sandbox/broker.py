"""One node of real Apache Kafka on loopback, with no Java install and no Docker."""

import base64
import contextlib
import fcntl
import os
import socket
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from cpmstream.errors import UserError
from cpmstream.sandbox.java import java_command
from cpmstream.sandbox.process import LOOPBACK, Child, free_ports

_START_TIMEOUT = 180
_SCRAM = ("SCRAM-SHA-256", "SCRAM-SHA-512")
_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    # After a kill, the node cannot register again until its old session has timed out.
    "broker.session.timeout.ms": 3000,
    "broker.heartbeat.interval.ms": 500,
    "num.network.threads": 2,
    "num.io.threads": 4,
    "log.cleaner.dedupe.buffer.size": 32 * 2**20,
}


class LocalBroker:
    """A broker whose data and log are in `folder`. Started again, even after a kill, it has them.

    `address` always speaks plain text. `certificate`, a PEM file with a PKCS #8 key and its
    chain, adds an SSL listener. `users`, names with passwords, adds a SASL_PLAINTEXT listener
    for PLAIN and SCRAM. Both together also add SASL_SSL. `addresses` has each by that name.
    `properties` are Kafka's own server settings, and override ours. Nodes that are to form one
    cluster need the same `cluster`.
    """

    def __init__(
        self,
        folder: str | Path,
        port: int | None = None,
        *,
        properties: Mapping[str, object] | None = None,
        certificate: str | Path | None = None,
        users: Mapping[str, str] | None = None,
        cluster: uuid.UUID | None = None,
    ) -> None:
        self.folder = Path(folder).resolve()
        self.log = self.folder / "kafka.log"
        self._properties = dict(properties or {})
        self._certificate = certificate
        self._users = dict(users or {})
        self._cluster = cluster or uuid.uuid4()
        self._child: Child | None = None
        self._lock = contextlib.ExitStack()

        protocols = ["CONTROLLER", "PLAINTEXT"]
        protocols += ["SSL"] if certificate else []
        protocols += ["SASL_PLAINTEXT"] if users else []
        protocols += ["SASL_SSL"] if certificate and users else []
        self._ports = dict(zip(protocols, free_ports(len(protocols)), strict=True))
        self.port = self._ports["PLAINTEXT"] = port or self._ports["PLAINTEXT"]
        self.addresses = {name: f"{LOOPBACK}:{self._ports[name]}" for name in protocols[1:]}
        self.address = self.addresses["PLAINTEXT"]

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.running

    def start(self) -> Self:
        """Return once the broker serves clients."""
        if self.running:
            return self
        java = java_command()
        self._check_port()
        try:
            self._claim_folder()
            settings = self._write_settings()
            if not (self.folder / "data" / "meta.properties").exists():
                self._format(java, settings)
            self._child = Child([*java, "kafka.Kafka", settings], self.log)
            self._await_start(self._child)
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self) -> None:
        """Shut down cleanly."""
        if self._child:
            self._child.stop()
        self._lock.close()

    def kill(self) -> None:
        """End at once, as a crash would."""
        if self._child:
            self._child.kill()
        self._lock.close()

    def send_signal(self, number: int) -> None:
        if self._child:
            self._child.process.send_signal(number)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _check_port(self) -> None:
        try:
            socket.create_server((LOOPBACK, self.port)).close()
        except OSError as error:
            raise UserError(
                f"The broker cannot listen on port {self.port} ({os.strerror(error.errno or 0)}). "
                "Stop what is using it, or choose another port."
            ) from None

    def _claim_folder(self) -> None:
        """Kafka's own lock comes too late: a second node first writes to the metadata log."""
        self._lock.close()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = self._lock.enter_context((self.folder / "lock").open("wb"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(
                f"Another broker is using {self.folder}. Choose another folder."
            ) from None
        except OSError as error:
            raise UserError(
                f"Cannot write to {self.folder} ({error.strerror}). Choose another folder."
            ) from None

    def _write_settings(self) -> Path:
        controller = f"{LOOPBACK}:{self._ports['CONTROLLER']}"
        listeners = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        protocols = ",".join(f"{name}:{name}" for name in self.addresses)
        settings = {
            **_SINGLE_NODE,
            "log.dirs": self.folder / "data",
            "controller.quorum.voters": f"1@{controller}",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
            **self._security(),
            **self._properties,
        }
        path = self.folder / "server.properties"
        path.write_text("".join(f"{k}={_property(v)}\n" for k, v in settings.items()))
        return path

    def _security(self) -> dict[str, object]:
        settings: dict[str, object] = {}
        if self._certificate:
            settings["ssl.keystore.type"] = "PEM"
            settings["ssl.keystore.location"] = Path(self._certificate).resolve()
        if self._users:
            settings["sasl.enabled.mechanisms"] = ",".join(("PLAIN", *_SCRAM))
            users = " ".join(f'user_{name}="{word}"' for name, word in self._users.items())
            package = "org.apache.kafka.common.security"
            logins = dict.fromkeys(_SCRAM, f"{package}.scram.ScramLoginModule required;")
            logins["PLAIN"] = f"{package}.plain.PlainLoginModule required {users};"
            for listener in self.addresses.keys() & {"SASL_PLAINTEXT", "SASL_SSL"}:
                for mechanism, login in logins.items():
                    name = f"listener.name.{listener}.{mechanism}.sasl.jaas.config"
                    settings[name.lower()] = login
        return settings

    def _format(self, java: tuple[str, ...], settings: Path) -> None:
        cluster = base64.urlsafe_b64encode(self._cluster.bytes).decode().rstrip("=")
        command = [*java, "kafka.tools.StorageTool", "format", f"--cluster-id={cluster}"]
        command += ["--config", str(settings)]
        for name, password in self._users.items():
            for mechanism in _SCRAM:
                command += ["--add-scram", f"{mechanism}=[name={name},password={password}]"]
        with Child(command, self.log) as tool:
            if tool.wait() != 0:
                raise self._failure(tool)

    def _await_start(self, child: Child) -> None:
        deadline = time.monotonic() + _START_TIMEOUT
        while "Kafka Server started" not in child.output():
            if not child.running or time.monotonic() > deadline:
                raise self._failure(child)
            time.sleep(0.05)

    def _failure(self, child: Child) -> UserError:
        output = child.output()
        causes = [line for line in output.splitlines() if "Exception" in line and line[0] != "\t"]
        cause = f": {causes[-1][:300]}" if causes else ""
        return UserError(f"Kafka did not start{cause}. Its log is {self.log}.")


def _property(value: object) -> str:
    """`value` as a Java properties file spells it: ASCII, with escapes of UTF-16 units."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    units = memoryview(text.encode("utf-16")[2:]).cast("H")
    return "".join(chr(u) if 32 <= u < 127 and u != ord("\\") else f"\\u{u:04x}" for u in units)
