"""One run of `cpmstream init`: the config on standard output, and all else on standard error."""

import shlex
import sys
from collections.abc import Sequence
from dataclasses import asdict

from cpmstream.files.chunk import Spelling
from cpmstream.replay.output import Output, open_output
from cpmstream.suggest.connection import Connection
from cpmstream.suggest.draft import Table, comment, loaded, text_of
from cpmstream.suggest.proposal import propose
from cpmstream.suggest.sources.sample import Sample
from cpmstream.suggest.trial import trial


def from_topic(connection: Connection, topic: str, most: int) -> None:
    from cpmstream.suggest.sources.topic import sample_topic

    with open_output() as output:
        sample = sample_topic(connection.config, topic, most)
        text = suggest(sample, connection.tables, "cpmstream run CONFIG", output)
    _print(text)


def from_files(connection: Connection, names: Sequence[str], spelling: Spelling, most: int) -> None:
    from cpmstream.suggest.sources.files import sample_files

    flags = [f"--{name} {shlex.quote(how)}" for name, how in asdict(spelling).items() if how]
    command = " ".join(["cpmstream replay --config CONFIG", *flags, "FILE..."])
    registry = connection.config.registry
    with open_output() as output, sample_files(names, spelling, registry, most, output.note) as got:
        text = suggest(got, connection.tables, command, output)
    _print(text)


def suggest(sample: Sample, connection: list[Table], command: str, output: Output) -> str:
    """The config. What is tried is its very text."""
    proposal = propose(sample, connection)
    title = [comment(f"Guessed from {sample.told}."), comment(f"Use it with: {command}")]
    text = "\n".join([*title, "", text_of([*connection, *proposal.tables])])
    output.note(f"Read {sample.told}.")
    for subject, finding in proposal.findings:
        output.note(f"  {subject + ':':<10}{finding}.")
    for line in trial(sample, loaded(text)):
        output.note(line)
    return text


def _print(text: str) -> None:
    if sys.stdout.isatty():
        print(file=sys.stderr)
    sys.stdout.buffer.write(text.encode(errors="replace"))
    sys.stdout.buffer.flush()
