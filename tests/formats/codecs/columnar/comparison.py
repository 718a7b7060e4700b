"""Holds scanned batches against what fastavro and protobuf alone give: `python -m THIS SEEDS`."""

import asyncio
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from cpmstream.config.registry import RegistryConfig
from cpmstream.formats.codecs.avro import AvroReader
from cpmstream.formats.codecs.columnar import scanner
from cpmstream.formats.codecs.otlp.points import UPTIME
from cpmstream.formats.codecs.protobuf.reader import DescribedReader
from cpmstream.formats.codecs.protobuf.schemas import described_type
from cpmstream.formats.parser import Parser
from tests.formats.codecs.columnar import random_protobuf
from tests.formats.codecs.columnar.random_avro import RandomAvro
from tests.formats.codecs.columnar.random_values import path
from tests.formats.codecs.registry_server import RegistryServer, framed
from tests.formats.codecs.test_damage import damaged
from tests.formats.decoding import monitor

HEADS = ["name", "unit", "type", "temporality", "timestamp", "start", "count", "sum", UPTIME, "x"]
HEADS += ["value", "attributes", "resource", "scope"] * 3 + ["scope.attributes", "scope.name"]
BYTES = [b"\0", b"\1", b"\2", b"\x80", b"\xff", b"\x80\0", b"\xff" * 9 + b"\1", b"\xff" * 10]
RATE = monitor(format="otlp", value="value", transform="rate")

counts = Counter()


def broken(raw, chance):
    if chance.random() < 0.4:
        return damaged(raw + b"_" * 20, chance)[: len(raw) + 1]
    at = chance.randint(0, len(raw))
    other = chance.choice([*BYTES, b"", *(chance.randbytes(1) for _ in range(8))])
    return raw[:at] + other + raw[at + chance.choice([0, 1, 1, 1]) :]


def spelt(cell):
    """With types, signs of zero and the order of names, which equality would pass over."""
    return f"{type(cell).__name__} {cell!r}"


def compare(format, reader, sound, others, paths_of, chance):
    """`sound` records are as a library writes them."""
    others = [*others, *(broken(chance.choice(sound + others), chance) for _ in range(80))]
    mixed = chance.sample([*sound, *others, None, b""], len(sound) + len(others) + 2)
    # Alone, a record has nothing after it to read by mistake.
    for batch, turns in [(sound, 3), (mixed, 3), *(([raw], 1) for raw in others[-8:])]:
        library = Parser(format, (), reader).parse(batch)
        assert not library.scans
        for _ in range(turns):
            paths = list(dict.fromkeys(paths_of() for _ in range(chance.randint(1, 5))))
            pair = Parser(format, paths, reader).parse(batch), library
            if format == "otlp" and chance.random() < 0.5:
                pair = tuple(each.seen_by(RATE) for each in pair)
            assert (pair[0].problems, pair[0].tombstones) == (library.problems, library.tombstones)
            paths = chance.sample(paths, chance.randint(1, len(paths)))  # As one of two monitors
            found, expected = (each.columns(paths) for each in pair)
            assert found.rows.tolist() == expected.rows.tolist(), paths
            for own in paths:
                cells = zip(found.rows, found.cells[own], expected.cells[own], strict=True)
                for row, cell, wanted in cells:
                    assert spelt(cell) == spelt(wanted), (paths, own, batch[row], cell, wanted)
            kind = "sound" if batch is sound else "other"
            counts[format, kind, "by the library"] += len(set(pair[0].document_rows))
            counts[format, kind, "readable"] += len(set(library.document_rows))
            counts[format, kind, "rejected"] += len(library.problems)


def avro(chance, registry):
    reader, sources = AvroReader(RegistryConfig(url=registry.url)), {}
    for number in (1, 256):
        sources[number] = RandomAvro(chance)
        registry.add(f"/schemas/ids/{number}", sources[number].schema)
    asyncio.run(reader.fetch(framed(number, b"") for number in sources))
    sound = [framed(n, sources[n].payload()) for n in chance.choices([*sources], k=40)]
    compare("avro", reader, sound, [], lambda: path(chance), chance)


def protobuf(chance, file):
    file.write_bytes(random_protobuf.descriptor_set(chance))
    kind, framings = (
        described_type(str(file), "M0"),
        [b"", b"", framed(7, b"\0"), framed(7, b"\2\2")],
    )
    sound, odd = (
        [chance.choice(framings) + random_protobuf.payload(kind, chance, odd) for _ in range(30)]
        for odd in (0, 0.05)
    )
    reader = DescribedReader(str(file), "M0")
    compare("protobuf", reader, sound, odd, lambda: path(chance), chance)


def otlp(chance):
    def paths_of():
        head = chance.choice(HEADS)
        deeper = chance.random() < (0.7 if head in ("attributes", "resource") else 0.1)
        return f"{head}.{path(chance) or 'a'}" if deeper else head

    sound, odd = (
        [random_protobuf.payload(MetricsData.DESCRIPTOR, chance, odd, 0, 8) for _ in range(8)]
        for odd in (0, 0.003)
    )
    compare("otlp", None, sound, odd, paths_of, chance)


def main(seeds):
    scanner.LEAST_BYTES = 1
    with RegistryServer({}) as registry, tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            print("Seed", seed)
            avro(random.Random(seed), registry)
            protobuf(random.Random(seed), Path(folder, "types"))
            if seed % 2:
                otlp(random.Random(seed))
    print(counts)
    for format in ("avro", "protobuf", "otlp"):
        # Or the libraries would only be held against themselves
        assert counts[format, "sound", "by the library"] < 0.2 * counts[format, "sound", "readable"]
        assert counts[format, "other", "by the library"] < 0.4 * counts[format, "other", "readable"]
        assert counts[format, "other", "rejected"] > 0.2 * counts[format, "other", "readable"]


if __name__ == "__main__":
    main(range(*map(int, sys.argv[1:])))
