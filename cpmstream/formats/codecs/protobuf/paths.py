"""Whether a message can have a path, which its schema tells without any record."""

from typing import Any

from cpmstream.errors import suggestion
from cpmstream.formats.paths import HEADER


def path_problem(descriptor: Any, path: str) -> str | None:
    """None also where the path goes on inside what no schema describes, such as a map or JSON."""
    for part in () if path.startswith(HEADER) else path.split("."):
        if descriptor is None or part.isdecimal():
            continue
        if part == "*" or descriptor.full_name.startswith("google.protobuf."):
            return None
        if part not in descriptor.fields_by_name:
            hint = suggestion(part[:80], list(descriptor.fields_by_name))
            return f"{descriptor.name} has no field {part[:80]!r}. {hint}"
        descriptor = descriptor.fields_by_name[part].message_type
        if descriptor and descriptor.GetOptions().map_entry:
            return None
    return None
