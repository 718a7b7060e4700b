import json
import tomllib
from types import SimpleNamespace

import pytest

from cpmstream.suggest.draft import text_of
from cpmstream.suggest.proposal import propose
from cpmstream.suggest.session import suggest
from cpmstream.suggest.sources.topic import sample_records
from tests.streaming.topics.conftest import command  # noqa: F401


class Suggested:
    """A config that has been tried on its sample, and what was said."""

    def __init__(self, text, said):
        self.text, self.said = text, said
        self.config = tomllib.loads(text)
        self.monitors = {monitor["name"]: monitor for monitor in self.config["monitor"]}


def as_bytes(item):
    if item is None or isinstance(item, bytes):
        return item
    return (item if isinstance(item, str) else json.dumps(item)).encode()


def _sample(rows, registry=None):
    records = [
        SimpleNamespace(
            key=as_bytes(key),
            value=as_bytes(value),
            timestamp=int(seconds * 1000),
            partition=0,
            headers=headers,
            header=dict(headers).get,
        )
        for key, value, seconds, *headers in rows
    ]
    return sample_records("t", records, registry)


def proposed(rows):
    """As `of_records`, but no detector is run."""
    proposal = propose(_sample(rows), [])
    return Suggested(text_of(proposal.tables), "\n".join(map(": ".join, proposal.findings)))


@pytest.fixture
def of_records():
    """For (key, value, seconds), and headers if there are any, as if a topic held them."""

    def run(rows, registry=None, connection=()):
        said = []
        sample = _sample(rows, registry)
        text = suggest(sample, list(connection), "", SimpleNamespace(note=said.append))
        return Suggested(text, "\n".join(said))

    return run


@pytest.fixture
def init(command, monkeypatch):  # noqa: F811
    """Runs the command, which must succeed."""

    def run(*arguments):
        printed = []
        monkeypatch.setattr("cpmstream.suggest.session._print", printed.append)
        status, said = command("init", *arguments)
        assert status == 0, said
        return Suggested(printed[0], said)

    return run
