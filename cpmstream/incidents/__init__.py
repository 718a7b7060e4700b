"""Findings in, incident records out. No I/O. `stage` is the place to start reading."""

from cpmstream.incidents.record import IncidentRecord
from cpmstream.incidents.stage import Stage
from cpmstream.incidents.storage.stored import UnreadableIncidents
from cpmstream.incidents.teams import Teams, records_of

__all__ = ["IncidentRecord", "Stage", "Teams", "UnreadableIncidents", "records_of"]
