"""From a button that was pressed to its action, and the page to go back to."""

from collections.abc import Mapping

from cpmstream import links
from cpmstream.console.views import oncall
from cpmstream.console.views.details import Unknown
from cpmstream.console.views.fleet import Fleet
from cpmstream.errors import UserError
from cpmstream.kafka.actions import in_force_of
from cpmstream.oncall.actions import Action
from cpmstream.operations.acting import checked

DONE = {
    "ack": "Acknowledged.",
    "noise": "Called noise. The like of it, on these series, pages no more.",
    "expected": "Called expected. The new level is accepted.",
    "real": "Called real. Any earlier verdict is taken back.",
    "mute": "Muted.",
    "unmute": "Unmuted.",
}


def action_for(fleet: Fleet, form: Mapping[str, str], user: str) -> tuple[Action, str]:
    """The form names only a page and a button. What a mute covers is worked out here."""
    button, about = form.get("do", ""), None
    if button not in DONE or ("incident" not in form and button not in ("mute", "unmute")):
        raise UserError("That is not one of the console's buttons.")
    if "incident" in form:
        if not len(places := fleet.incidents.records_of(form["incident"])):
            raise Unknown("incident")
        about = fleet.incidents.read(places[-1])
        scope, path = oncall.incident_scope(fleet, about), links.incident_path(about.id)
    else:
        monitor, key = form.get("monitor", ""), form.get("key", "")
        scope = oncall.series_scope(fleet, monitor, key)
        path = links.series_path(monitor, key, form.get("field"))
    fields: dict[str, object]
    if about and button not in ("mute", "unmute"):
        fields = {"action": "ack"} if button == "ack" else {"action": "verdict", "verdict": button}
        fields["incident"] = about.id
    elif scope is None:
        raise UserError("The console cannot tell what to mute. Use `cpmstream mute`.")
    elif button == "mute":
        fields = {"action": "mute", "for": form.get("for"), **scope.fields()}
    else:
        fields = {"action": "unmute", "name": scope.name}
    in_force = in_force_of(fleet.configured_mutes, fleet.actions)
    return checked(fleet.config, fields | {"by": user}, in_force, about), path
