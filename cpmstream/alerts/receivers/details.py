"""What an alert says beside its summary, as text of bounded size."""

from collections.abc import Mapping

from cpmstream.alerts.notice import Content, Event, Incident
from cpmstream.logs import printable

_LONGEST_LINE = 500
_MOST_LINES = 20


def details(content: Content) -> dict[str, str]:
    notes = _of_incident(content) if isinstance(content, Incident) else _of_event(content)
    return {name: str(note) for name, note in notes.items() if note not in (None, "")}


def line(text: str, most_bytes: int = _LONGEST_LINE) -> str:
    """`text` on one line. It is cut by bytes, which keeps to a limit in characters too."""
    encoded = printable(text).encode()
    if len(encoded) > most_bytes:
        encoded = encoded[: most_bytes - 3].decode(errors="ignore").encode() + b"..."
    return encoded.decode()


def pairs(labels: Mapping[str, str]) -> str:
    return line(", ".join(f"{name}={value}" for name, value in labels.items()))


def _of_event(event: Event) -> dict[str, object]:
    notes: dict[str, object] = {"changed_at": event.changed_at, "detected_at": event.detected_at}
    for side, figures in (("before", event.before), ("after", event.after)):
        notes |= {f"{side}_{name}": (figures or {}).get(name) for name in ("level", "spread")}
    return notes


def _of_incident(incident: Incident) -> dict[str, object]:
    plain = "status", "score", "began_at", "at", "series_count", "group_count", "merged_into"
    return {name: getattr(incident, name) for name in plain} | {
        "page": str(incident.page).lower(),
        "decision": incident.decision and line(incident.decision.text),
        "acknowledged_by": incident.ack and line(incident.ack.by or "somebody"),
        "notes": "\n".join(
            " ".join(line(part) for part in (each.text, each.url) if part)
            for each in incident.notes[:_MOST_LINES]
        ),
        "monitors": line(", ".join(incident.monitors)),
        "common": pairs(incident.common),
        "groups": "\n".join(map(pairs, incident.groups[:_MOST_LINES])),
        "description": "\n".join(line(each.summary) for each in incident.members[:_MOST_LINES]),
    }
