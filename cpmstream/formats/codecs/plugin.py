"""A wire format that another package brings."""

from typing import Any

from cpmstream.config.plugins import FAILURES, Plugin
from cpmstream.errors import raised
from cpmstream.formats.objects import document
from cpmstream.formats.problems import Unusable, shown

MOST_READINGS = 100_000
"""Of one record."""


def parse_with(plugin: Plugin, raw: bytes) -> list[dict[str, Any]]:
    """Raises only `Unusable`."""
    try:
        given = plugin.code(raw)
        readings = given if isinstance(given, list) else [given]
        if len(readings) > MOST_READINGS:
            raise Unusable("too_large", f"it gave more than {MOST_READINGS:,} readings")
        for reading in readings:
            if not isinstance(reading, dict):
                raise Unusable("malformed", f"it gave {shown(reading)}, not a dict")
        found: list[dict[str, Any]] = document(readings)
    except Unusable as error:
        raise Unusable(error.problem.code, f"the {plugin.title}: {error.problem.message}") from None
    except FAILURES as error:
        raise Unusable("malformed", f"the {plugin.title} {raised(error)}") from None
    return found
