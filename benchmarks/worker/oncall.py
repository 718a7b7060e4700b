"""What a limit and 100 mutes cost a worker: `python -m benchmarks.worker oncall`."""

from statistics import median

import msgspec

from benchmarks.tables import print_table
from benchmarks.worker.process import DEFAULT, MONITOR, Worker
from benchmarks.worker.runs import MILLION, Run, fill, timed
from cpmstream.config.monitor import Limit
from cpmstream.monitors import Monitor
from cpmstream.sandbox.broker import LocalBroker

_LIMIT = 'limit = { above = 22, for = "30m" }\n'  # which one reading in 44 is beyond
_HOT_BYTES = 4  # that say which mutes cover a series


def oncall(
    broker: LocalBroker, keys: int = 10_000, count: int = 3 * MILLION, rounds: int = 3
) -> None:
    """One backlog, read under each config in turn. Every mute holds, and covers one sensor."""
    limited = Monitor(msgspec.structs.replace(MONITOR, limit=[Limit(above=22)]))
    limited.warm_up()
    fill(broker, "oncall", keys, count)
    mutes = "".join(
        f'[[mute]]\nname = "m{n}"\ncron = "{n % 60} {n % 24} * * *"\nfor = "25h"\n'
        f'where = {{ key = "sensor-{n:07d}" }}\n'
        for n in range(100)
    )
    plain = DEFAULT.format(topic="oncall")
    configs = {"Neither": plain, "A limit and 100 mutes": plain + _LIMIT + mutes}
    runs: dict[str, list[Run]] = {title: [] for title in configs}
    for turn in range(rounds):
        for number, (title, rest) in enumerate(configs.items()):
            worker = Worker(broker, f"oncall-{turn}-{number}", rest)
            runs[title].append(timed(worker, count, topic="oncall"))
    more = 0, limited.state_bytes - Monitor(MONITOR).state_bytes + _HOT_BYTES
    print_table(
        (f"At {keys:,} keys", "Records a second", "CPU µs a record", "More bytes a series"),
        [
            (
                title,
                f"{median(run.rate for run in each):,.0f}",
                ", ".join(f"{1e6 * run.cpu_seconds / count:.2f}" for run in each),
                added,
            )
            for (title, each), added in zip(runs.items(), more, strict=True)
        ],
    )
