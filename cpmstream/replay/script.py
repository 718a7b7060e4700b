"""The mutes and actions of a replay, which are all known before it starts."""

import asyncio
from collections.abc import Iterable, Iterator
from pathlib import Path

from cpmstream.config import Config
from cpmstream.config.kafka import required
from cpmstream.errors import UserError
from cpmstream.files.encodings import byte_encoding, marked_encoding
from cpmstream.oncall.actions import Action, read_action
from cpmstream.oncall.in_force import InForce
from cpmstream.oncall.mutes import Mutes

MOST_FILE_BYTES = 16 * 2**20

Said = tuple[str, Action | str]
"""Where an action was found, and that action or else what is wrong with it."""


class Script:
    def __init__(self, config: Config | None = None, said: Iterable[Said] = ()) -> None:
        self.in_force = InForce(Mutes.of(config.mutes if config else ()))
        self.actions: list[Action] = []
        self.rejections: list[str] = []
        self._places: list[str] = []
        for place, action in said:
            try:
                if isinstance(action, str):
                    raise UserError(action)
                self.in_force.take(action)
            except UserError as error:
                self.rejections.append(f"{place}: {error}")
            else:
                self.actions.append(action)
                self._places.append(place)

    def reject(self, number: int, why: str) -> None:
        self.rejections.append(f"{self._places[number]}: {why}")


def actions_in(path: Path) -> Iterator[Said]:
    """Of a file of JSON Lines."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_FILE_BYTES + 1)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > MOST_FILE_BYTES:
        raise UserError(f"{path} is over {MOST_FILE_BYTES >> 20} MiB. Is it the actions?")
    encoding = marked_encoding(data[:4096]) or byte_encoding([data])
    text = data.decode("utf-8" if encoding == "unknown" else encoding, "replace")
    for number, line in enumerate(text.removeprefix("\ufeff").encode().splitlines(), 1):
        if line.strip():
            try:
                yield f"{path}, line {number}", read_action(line)
            except UserError as error:
                yield f"{path}, line {number}", str(error)


def published_actions(config: Config) -> Iterator[Said]:
    from cpmstream.kafka.actions import read_actions  # which a replay of files need not load

    kafka = required(config.kafka)
    for entry in asyncio.run(read_actions(config)):
        yield f"{kafka.actions_name}, offset {entry.offset}", entry.action or entry.problem
