"""A wire format that another package brings."""

from typing import Any

from cpmstream.config.plugins import FAILURES, Plugin
from cpmstream.config.time_limit import TimedOut
from cpmstream.errors import raised
from cpmstream.formats.objects import document
from cpmstream.formats.problems import Unusable, shown

MOST_READINGS = 100_000
"""Of one record."""


def parse_with(plugin: Plugin, raw: bytes) -> list[dict[str, Any]]:
    """Raises only `Unusable`."""
    try:
        given = plugin.limit.call(plugin.code, raw)
        readings = given if isinstance(given, list) else [given]
        if len(readings) > MOST_READINGS:
            raise Unusable("too_large", f"it gave more than {MOST_READINGS:,} readings")
        for reading in readings:
            if not isinstance(reading, dict):
                raise Unusable("malformed", f"it gave {shown(reading)}, not a dict")
        found: list[dict[str, Any]] = document(readings)
    except FAILURES as error:
        plugin.count_failure()
        if isinstance(error, Unusable):
            code, message = error.problem
            raise Unusable(code, f"the {plugin.title}: {message}") from None
        did = error if isinstance(error, TimedOut) else raised(error)
        raise Unusable("malformed", f"the {plugin.title} {did}") from None
    return found
