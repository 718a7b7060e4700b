"""Times a worker, or a peer, over a backlog."""

import asyncio
import os
import re
import shutil
import sys
import time
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from aiokafka import AIOKafkaConsumer

from benchmarks import records
from benchmarks.tables import print_table
from benchmarks.worker.process import ENV, Worker
from cpmstream.sandbox.broker import LocalBroker
from cpmstream.sandbox.process import Child

MILLION = 1_000_000
KAFKA_STREAMS = "4.1.0"


@dataclass
class Run:
    count: int
    seconds: float
    last_checkpoint_seconds: float
    cpu_seconds: float
    megabytes: float
    start_seconds: float
    findings: float

    @property
    def rate(self) -> float:
        return self.count / self.seconds


def fill(broker: LocalBroker, topic: str, keys: int, count: int) -> None:
    asyncio.run(records.create(broker.address, topic))
    asyncio.run(records.send(broker.address, topic, islice(records.stable(keys), count)))
    os.sync()  # or the run would wait for the disk behind its own input


def timed(
    worker: Worker,
    count: int,
    rest_seconds: float = 0,
    topic: str = "",
    repartitioned: bool = False,
) -> Run:
    """From when the first partition is taken to the end of the last checkpoint.

    Of a rest before that checkpoint, only the worker's CPU time counts.
    """
    with worker:
        first = worker.when(lambda: "Consuming" in worker.output())
        cpu_before = worker.cpu_seconds()
        worker.when(lambda: worker.records(topic) >= count, every=0.1)
        if repartitioned:
            worker.when(lambda: worker.metric("cpmstream_observations_total") >= count, every=0.1)
        cpu_then = worker.cpu_seconds()
        time.sleep(rest_seconds)
        rested = rest_seconds - (worker.cpu_seconds() - cpu_then)
        given = worker.metric("cpmstream_signs_total")
        stopped = time.perf_counter()
        worker.process.terminate()
        last = worker.when(lambda: "Leaving the group" in worker.output())
        cpu, memory = worker.cpu_seconds() - cpu_before, worker.peak_megabytes()
        worker.wait()
        if "without a checkpoint" in worker.output():
            raise RuntimeError(f"The last checkpoint was left out:\n{worker.output()}")
    seconds = last - first - rested
    return Run(count, seconds, last - stopped, cpu, memory, first - worker.started, given)


def peer_rate(broker: LocalBroker, peer: str, topic: str, count: int) -> float | None:
    """None for Kafka Streams on a machine without a JDK."""
    command = [sys.executable, "-m", "benchmarks.worker.peers", peer]
    if peer == "kafka_streams":
        if not (compiler := shutil.which("javac")):
            return None
        import jgo

        jars = jgo.build(f"org.apache.kafka:kafka-streams:{KAFKA_STREAMS}").all_jars
        java, source = (
            Path(compiler).resolve().with_name("java"),
            Path(__file__).with_name("Cusum.java"),
        )
        command = [str(java), "-cp", os.pathsep.join(map(str, jars)), str(source)]
    asyncio.run(records.create(broker.address, f"{peer}-{topic}.changes"))
    command += [broker.address, topic, str(count)]
    folder = broker.folder.parent
    with Child(command, folder / f"{peer}.log", cwd=folder, env=ENV) as child:
        if child.wait(600):
            raise RuntimeError(f"{peer} failed. Is the bench extra installed?\n{child.output()}")
        return float(re.findall(r"^rate (\S+)$", child.output(), re.M)[0])


def committed_reader(broker: LocalBroker, *topics: str) -> AIOKafkaConsumer:
    return AIOKafkaConsumer(
        *topics,
        bootstrap_servers=broker.address,
        isolation_level="read_committed",
        auto_offset_reset="earliest",
    )


def runs_table(runs: dict[str, Run]) -> None:
    header = "Run", "Records", "Seconds", "Of which the last checkpoint", "Records a second"
    print_table(
        (*header, "CPU µs a record", "Peak memory"),
        [
            (
                *(title, f"{run.count:,}", f"{run.seconds:.1f}"),
                *(f"{run.last_checkpoint_seconds:.1f}", f"{run.rate:,.0f}"),
                *(f"{1e6 * run.cpu_seconds / run.count:.2f}", f"{run.megabytes:,.0f} MB"),
            )
            for title, run in runs.items()
        ],
    )
