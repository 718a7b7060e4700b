"""A TOML file, as editors save it, with `${NAME}` read from the environment."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any
from unicodedata import normalize

from cpmstream.errors import UserError

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_KEY_PARTS = 100_000

_VARIABLE = re.compile(r"\$(\$?)\{([^}]*)\}")
_UNDECODED = re.compile("[\udc80-\udcff]")
_LINE_NUMBER = re.compile(r"\(at line (\d+), column \d+\)")
# A string that is never closed matches too, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]+|\\.|"(?!""))*(?:"{3,5})?'
    r"|'''(?:[^']+|'(?!''))*(?:'{3,5})?"
    r'|"(?:[^"\\\n]+|\\.)*"?'
    r"|'[^'\n]*'?"
    r"|#[^\n]*",
    re.DOTALL,
)
# Outside strings only a key has two dots in a row: a number or a time has at most one.
_DOTTED = re.compile(rf"(?:\.[ \t]*[\w-]+[ \t]*){{2,{MAX_DEPTH}}}")
_TOO_DEEP = f"Settings are nested more than {MAX_DEPTH} deep."
# A message never shows the line, which could hold a secret. It says what is wrong with it.
_SLIPS = {
    "[\u201c\u201d\u2018\u2019\u201e]": "The line has curly quotes. Use straight ones.",
    "[\xa0\u200b\u202f\u3000]": "The line has a no-break or invisible space. Retype its spaces.",
    r"^\s*```": "Remove the code fence.",
    r"^\s*(//|;)": "A comment starts with #.",
    r"^\s*\[(monitor|notify)\]": "Each of these tables needs double brackets.",
    r'^\s*(\{|-\s|"?[\w.-]+"?\s*:)': "A config is TOML, not YAML or JSON: name = value.",
    r'=\s*".*\\': "Put text with backslashes in single quotes.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*(#.*)?$": "Give the setting a value, or remove it.",
    r"=\s*\d+,\d": "Write numbers without commas.",
    r"=\s*\[?\s*(?!true\b|false\b)([^\s\d\"'\[{+-]|[\d.]+[a-df-zA-Z%:])": "Put text in quotes.",
}


def read_toml(path: str | Path) -> dict[str, Any]:
    """Raises OSError, or a UserError that does not name the file."""
    with open(path, "rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise UserError(f"It is larger than {MAX_BYTES:,} bytes. Is it the config?")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    else:  # Bytes of another encoding do no harm in a comment.
        text = raw.decode("utf-8-sig", "surrogateescape")
    text = re.sub(r"\r\n?", "\n", text)
    _check_keys(text)
    try:
        return _expanded(tomllib.loads(text), ())
    except RecursionError:
        raise UserError(_TOO_DEEP) from None
    except UserError:
        raise
    except ValueError as error:
        raise UserError(f"Not valid TOML: {error}. {_slip(text, str(error))}".strip()) from None


def _check_keys(text: str) -> None:
    """The parser takes a kilobyte for each part of a key, and more by the square of their number.

    So keys are measured first, wherever they stand. Its recursion limit stops nested brackets.
    """
    total = 0
    for key in _DOTTED.finditer(_STRING_OR_COMMENT.sub("_", text)):
        parts = key[0].count(".") + 1
        total += parts
        if parts > MAX_DEPTH:
            raise UserError(_TOO_DEEP)
        if total > MAX_KEY_PARTS:
            raise UserError(f"Its dotted keys have more than {MAX_KEY_PARTS:,} parts in all.")


def _slip(text: str, error: str) -> str:
    number = _LINE_NUMBER.search(error)
    line = text.split("\n")[int(number[1]) - 1 if number else -1][:1000]
    if error.startswith("Cannot overwrite"):
        return "A setting is given twice. Remove one, or start the next table with [[monitor]]."
    if "\0" in line or _UNDECODED.search(line):
        return "Save the config as UTF-8."
    return next((fix for slip, fix in _SLIPS.items() if re.search(slip, line)), "")


def _expanded(value: Any, names: tuple[str, ...]) -> Any:
    if len(names) > MAX_DEPTH:
        raise UserError(_TOO_DEEP)
    if isinstance(value, dict):
        return {name: _expanded(item, (*names, name)) for name, item in value.items()}
    if isinstance(value, list):
        return [_expanded(item, (*names, "")) for item in value]
    setting = ".".join(filter(None, names))[:200]
    if _UNDECODED.search(f"{setting}{value}"):
        raise UserError(f"{setting!a} has bytes that are not UTF-8. Save the config as UTF-8.")
    if not isinstance(value, str):
        return value
    if setting == "monitor.name":  # It goes into event ids, however a system stores its accents.
        value = normalize("NFC", value)
    return _VARIABLE.sub(lambda match: _variable(match, setting), value)


def _variable(match: re.Match[str], setting: str) -> str:
    escaped, name = match.groups()
    if escaped:
        return match[0][1:]
    if not re.fullmatch(r"\w+", name):
        raise UserError(
            f"{setting} has a ${{...}} that does not hold just the name of an environment "
            "variable. Write ${NAME}, or $${ for the text itself."
        )
    if name not in os.environ:
        raise UserError(
            f"{setting} needs the environment variable {name}, which is not set. Export it first."
        )
    return os.environ[name]
