"""The labels of an alert, which are its identity in Alertmanager and what routes match on."""

import re
from collections.abc import Collection, Mapping

from cpmstream.alerts.notice import Content, Incident
from cpmstream.config.notify import OWN_LABELS
from cpmstream.logs import printable

_RESERVED = frozenset({*OWN_LABELS, "field", "incident_id"})


def alert_labels(content: Content, fixed: Mapping[str, str]) -> dict[str, str]:
    """Ours and the `fixed` ones keep their names. Those from the data give way to them."""
    labels, reserved = dict(fixed), _RESERVED
    if isinstance(content, Incident):
        labels["alertname"] = "CpmstreamIncident"
        _add(labels, "incident_id", content.id)
        reserved -= {"key"}  # It names the group of a monitor that has no other label.
    else:
        labels |= {"monitor": content.monitor, "key": content.key}
        if content.limit:
            labels |= {"alertname": "CpmstreamLimit", "limit": content.limit}
        elif content.opens or content.closes:
            labels["alertname"] = "CpmstreamSilence"
        else:
            # With its id among the labels, each event pages once, however often it is sent.
            labels |= {"alertname": "CpmstreamChange", "event_id": content.id}
            labels |= {"aspect": content.aspect or "", "direction": content.direction or ""}
        _add(labels, "field", content.field)
    # A name that needs no mending has the first claim to it.
    for name, value in sorted(content.labels.items(), key=lambda p: (_valid(p[0]) != p[0], p)):
        _add(labels, _valid(name), value, reserved)
    return {name: printable(value) for name, value in labels.items()}


def _add(labels: dict[str, str], name: str, value: str | None, taken: Collection[str] = ()) -> None:
    """A name that is taken gets the prefix that Prometheus gives it in a scrape."""
    if value and labels.get(name) != value:
        while name in labels or name in taken:
            name = f"exported_{name}"
        labels[name] = value


def _valid(name: str) -> str:
    """Alertmanager refuses other characters, and keeps names that begin with `__` for itself."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return name if re.match(r"(?!__)[A-Za-z_]", name) else f"exported_{name}"
