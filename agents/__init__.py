"""A Faust app with the three standard agents. Start it with `faust -A agents worker -l info`.

It expects three topics of JSON records, each keyed by device. Copy it, and make it your own.
"""

import os

from cpmstream.streaming import App

app = App("fleet", broker=os.environ.get("KAFKA_BROKER", "kafka://localhost:9092"))

# A measurement's level or spread changes: {"temp": 21.5}
app.watch("sensors", name="temperature", kind="metric", value="temp")

# Failures become more or less frequent: {"failed": false}
app.watch("requests", name="failures", kind="events", value="failed")

# A device reports faster or slower, or stops. Only the records' timestamps are read.
app.watch("heartbeats", name="heartbeat", kind="arrivals", silence="10m")
