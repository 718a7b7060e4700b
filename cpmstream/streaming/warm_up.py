"""Loads the kernels that a worker needs, or compiles them, before records wait on them."""

from collections.abc import Iterable

from cpmstream.formats.codecs import plain_lines
from cpmstream.formats.codecs.columnar import scanner
from cpmstream.kafka import batches
from cpmstream.monitors import Monitor, peer_set
from cpmstream.monitors.clock import order
from cpmstream.streaming.partition.repartition import bytes_column
from cpmstream.streaming.partition.storage import byte_diff


def warm_up(monitors: Iterable[Monitor], repartitions: bool) -> None:
    batches.warm_up()
    byte_diff.warm_up()
    if repartitions:
        order.warm_up()
        bytes_column.warm_up()
    for monitor in monitors:
        if monitor.config.format == "influx":
            plain_lines.warm_up()
        if monitor.config.format in ("avro", "protobuf", "otlp"):
            scanner.warm_up()
        monitor.warm_up()
        if monitor.config.peers:
            peer_set.warm_up(monitor)
