import json

import pytest
from typer.testing import CliRunner

from cpmstream.cli import app
from tests.embedded.fleet import placeless


@pytest.fixture(scope="session")
def replayed(tmp_path_factory):
    """The events and the incident records that `cpmstream replay` prints for a TOML config."""

    def run(records, toml):
        folder = tmp_path_factory.mktemp("replay")
        (folder / "hosts.jsonl").write_text("\n".join(map(json.dumps, records)))
        (folder / "fleet.toml").write_text(toml)
        command = ["replay", str(folder / "hosts.jsonl"), "--config", str(folder / "fleet.toml")]
        printed = []
        for flags in ([], ["--incidents"]):
            result = CliRunner().invoke(app, command + flags)
            assert result.exit_code == 0, result.stderr + repr(result.exception)
            printed.append([json.loads(line) for line in result.stdout.splitlines()])
        return placeless(printed[0]), printed[1]

    return run
