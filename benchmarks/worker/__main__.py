"""`python -m benchmarks.worker [PART ...]`.

All the parts take about 50 minutes and 40 GB of temporary files, most of them for the last
four. The broker shares the machine. Linux only, since memory is read from /proc.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.worker.aged import aged
from benchmarks.worker.checkpoints import checkpoints
from benchmarks.worker.findings import findings
from benchmarks.worker.groups import groups
from benchmarks.worker.latency import latency
from benchmarks.worker.oncall import oncall
from benchmarks.worker.process import MONITOR
from benchmarks.worker.rates import fields, fleet, incidents, rate
from benchmarks.worker.takeover import cold, hot
from cpmstream.kafka import batches
from cpmstream.monitors import Monitor
from cpmstream.sandbox.broker import LocalBroker

PARTS = {
    part.__name__: part
    for part in (
        *(rate, incidents, findings, oncall, fields, fleet, groups, latency),
        *(aged, checkpoints, cold, hot),
    )
}

batches.warm_up()  # so that no worker's start includes compiling
Monitor(MONITOR).warm_up()
for name in sys.argv[1:] or PARTS:
    with tempfile.TemporaryDirectory() as folder, LocalBroker(Path(folder) / "kafka") as broker:
        PARTS[name](broker)
