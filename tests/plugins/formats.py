"""A format that keeps its contract, and one that breaks it."""

import re


def pairs(record):
    fields = (each.split(":") for each in record.decode().split("|"))
    return [{"id": name, "v": float(value)} for name, value in fields]


def unruly(record):
    if record == b"slow":
        re.fullmatch("(a+)+b", "a" * 100)
    loop = {}
    loop["self"] = loop
    return {b"text": "text", b"loop": loop}.get(record) or (
        [{}] * 100_001 if record == b"many" else pairs(record)
    )
