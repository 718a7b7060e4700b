"""The base of every table of a config."""

from urllib.parse import urlsplit

import msgspec

Duration = str | float
Scalar = str | bool | int | float


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Subclasses check their values in `__post_init__` and raise `UserError`."""


def is_http(url: str, login: bool = True) -> bool:
    """Whether it is a web address. With `login`, it may hold `user:password@`."""
    try:
        address = urlsplit(url)
        usable = address.scheme in ("http", "https") and address.hostname and address.port != 0
    except ValueError:
        return False
    return bool(usable) and (login or "@" not in address.netloc)
