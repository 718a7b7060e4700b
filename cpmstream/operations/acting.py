"""Checks an action against what the group knows, before it is published."""

import time
from collections.abc import Mapping
from typing import Any

from cpmstream.config import Config
from cpmstream.config.kafka import required
from cpmstream.config.mute import check_monitors
from cpmstream.errors import UserError
from cpmstream.kafka.actions import in_force_of, read_actions
from cpmstream.monitors.event import time_text
from cpmstream.monitors.follow.reporter import check_known
from cpmstream.oncall.actions import Action, action_of
from cpmstream.oncall.in_force import InForce
from cpmstream.oncall.mutes import Mutes
from cpmstream.oncall.times import SECOND, micros
from cpmstream.operations.topics import decoded
from cpmstream.report.published import PublishedIncident

LEAD = 2 * SECOND
"""An action holds from so soon, when every worker has it. So a replay mutes the same readings."""
_SHORTEST_ID = 6


async def current_in_force(config: Config) -> InForce:
    return in_force_of(Mutes.of(config.mutes), await read_actions(config))


def checked(
    config: Config,
    fields: Mapping[str, Any],
    in_force: InForce,
    about: PublishedIncident | None = None,
) -> Action:
    """`about` is the latest record of the incident that it is for. `in_force` takes it."""
    soon = (int(time.time()) + 1) * SECOND + LEAD
    at = fields.get("at") or time_text(max(soon, micros(about.at) + 1) if about else soon)
    action = action_of({**fields, "at": at})
    check_monitors("The mute", action.monitors, [monitor.name for monitor in config.monitors])
    check_known("where", action.where, config.monitors)
    if about and action.action == "ack" and about.status != "open" and not about.merged_into:
        raise UserError(f"Incident {about.id} is over, so there is nothing to acknowledge.")
    if about and action.verdict and about.is_overflow:
        raise UserError("It is an overflow page. Give the verdict on an incident that waits.")
    in_force.take(action)
    return action


async def find_incident(config: Config, given: str) -> PublishedIncident:
    """The latest record of the one whose id begins so."""
    if config.incidents is None:
        raise UserError("The config has no [incidents] table, so there are no incidents.")
    kafka, start = required(config.kafka), given.strip().lower().encode(errors="replace")
    if len(start) < _SHORTEST_ID:
        raise UserError(f"Give at least the first {_SHORTEST_ID} characters of the incident's id.")
    records = decoded(
        kafka, kafka.incidents_name, PublishedIncident, lambda r: (r.key or b"").startswith(start)
    )
    found = {each.id: each async for each in records}
    if len(found) != 1:
        how_many = "Several incidents have" if found else "No incident has"
        raise UserError(f"{how_many} an id that begins {given!r:.60}. Copy it from its alert.")
    return found.popitem()[1]
