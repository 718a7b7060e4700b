"""A Faust app that watches its topics and pages. Start it with `faust -A agents worker -l info`.

It expects three topics of JSON records, each keyed by device. Copy the folder, and make it your
own. `test_pages.py` tests it from readings to pages, with no broker.
"""

import logging
import os

import faust

from cpmstream import ChangeEvent, Incident
from cpmstream.streaming import attach

log = logging.getLogger(__name__)


class Reading(faust.Record):
    temp: float


class Request(faust.Record):
    failed: bool


app = faust.App(
    "fleet",
    broker=os.environ.get("KAFKA_BROKER", "kafka://localhost:9092"),
    web_bind="127.0.0.1",  # Faust would serve every table to the whole network.
)
sensors = app.topic("sensors", value_type=Reading)
requests = app.topic("requests", value_type=Request)

monitors = attach(app, incidents={"pages_per_day": 2})

# A measurement's level or spread changes.
monitors.watch(sensors, name="temperature", value="temp")

# Failures become more or less frequent.
monitors.watch(requests, name="failures", kind="events", value="failed")

# A device reports faster or slower, or stops. Only the records' timestamps are read.
monitors.watch("heartbeats", name="heartbeat", kind="arrivals", silence="10m")

paged = app.Table("paged", default=bool, partitions=1)


async def send_page(text: str) -> None:
    """Call your pager here."""
    log.warning("%s", text)


@app.agent(monitors.changes)
async def log_changes(events: faust.StreamT[ChangeEvent]) -> None:
    async for event in events:
        log.info("%s", event["summary"])


@app.agent(monitors.incidents)
async def page(incidents: faust.StreamT[Incident]) -> None:
    """An incident has a record for each change in it. Only its first page and its end are sent."""
    async for incident in incidents:
        if incident["status"] != "open":
            if paged.pop(incident["id"], False):
                await send_page(f"Over: {incident['summary']}")
        elif incident["page"] and not paged[incident["id"]]:
            await send_page(f"Page: {incident['summary']}")
            paged[incident["id"]] = True
