"""A config with its comments, as TOML that is right for any text.

The text is a stranger's and is shown on a terminal. tomlkit leaves control codes such as U+009B
and U+202E unescaped, and the layout would still be ours.
"""

import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unicodedata import normalize

from cpmstream.config import Config, load_config
from cpmstream.errors import UserError
from cpmstream.logs import printable

_BARE = re.compile(r"[A-Za-z0-9_-]+")
_ESCAPED = re.compile('["\\\\]|[^ -~]')
_VARIABLE = re.compile(r"\$\{[^}]*\}")
_COMMENTS_AT, _WIDTH = 30, 100


@dataclass(slots=True)
class Table:
    header: str
    about: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    literal: bool = True
    """False where `${NAME}` is meant to read the environment."""

    def set(self, setting: str, value: Any, why: str = "") -> None:
        """One that is None or empty is left out."""
        if value not in (None, {}, []):
            self.settings[setting], self.comments[setting] = value, why

    def lines(self) -> Iterable[str]:
        if self.about:
            yield comment(self.about)
        yield self.header
        for setting, value in self.settings.items():
            line = f"{_key(setting)} = {_value(value, self.literal)}"
            if len(line) > _WIDTH:
                line = f"{_key(setting)} = {_value(value, self.literal, fold=True)}"
            why = self.comments.get(setting)
            yield f"{line:<{_COMMENTS_AT}}  {comment(why)}" if why else line


def text_of(tables: list[Table]) -> str:
    return "\n".join("\n".join([*table.lines(), ""]) for table in tables)


def loaded(text: str) -> Config:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "config.toml")
        path.write_bytes(text.encode(errors="replace"))
        try:
            return load_config(path)
        except UserError as error:
            raise UserError(str(error).removeprefix(f"{path}: ")) from None


def comment(text: str) -> str:
    return f"# {printable(text)}".encode(errors="replace").decode().rstrip()


def monitor_name(wanted: str, taken: Iterable[str]) -> str:
    """As near to `wanted` as a name may be."""
    stem = re.sub(r"[^\w.:/-]+", "-", normalize("NFC", wanted))
    stem = re.sub(r"^\W+|\W+$", "", stem[:80]) or "value"
    names = [stem, *(f"{stem}-{number}" for number in range(2, 1000))]
    used = set(taken)
    return next(name for name in names if name not in used)


def _value(value: Any, literal: bool, fold: bool = False) -> str:
    if isinstance(value, dict):
        pairs = (f"{_key(name)} = {_value(item, literal, fold)}" for name, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        items = [_value(item, literal) for item in value]
        return _folded(items) if fold else f"[{', '.join(items)}]"
    if isinstance(value, str):
        return _quoted(_VARIABLE.sub(r"$\g<0>", value) if literal else value)
    return str(value).lower()


def _folded(items: list[str]) -> str:
    lines = [""]
    for item in items:
        if lines[-1] and len(lines[-1]) + len(item) > _WIDTH - 6:
            lines.append("")
        lines[-1] += f" {item},"
    return "[\n" + "".join(f"   {line}\n" for line in lines) + "]"


def _key(name: str) -> str:
    return name if _BARE.fullmatch(name) else _quoted(name)


def _quoted(text: str) -> str:
    def escape(match: re.Match[str]) -> str:
        char = match[0]
        if char in '"\\':
            return f"\\{char}"
        if char.isprintable():
            return char
        return f"\\u{ord(char):04x}" if ord(char) < 2**16 else f"\\U{ord(char):08x}"

    return f'"{_ESCAPED.sub(escape, text)}"'
