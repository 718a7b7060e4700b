"""The base of every table of a config."""

import msgspec

Duration = str | float
Scalar = str | bool | int | float


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Subclasses check their values in `__post_init__` and raise `UserError`."""
