"""`format = "logfmt"`, for lines such as `ts=1700000000 host="web 1" cpu=41.5`."""

import shlex


def parse_logfmt(record: bytes) -> list[dict[str, str]]:
    """A reading for each line. Numbers and times may stay text, which cpmstream reads."""
    lines = filter(None, map(shlex.split, record.decode().splitlines()))
    return [dict(pair.split("=", 1) for pair in line) for line in lines]
