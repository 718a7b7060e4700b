"""The fast way through Avro and Protobuf, OTLP's included.

A schema becomes a tree of `nodes`. The `kernels` check each record of a batch against it, and note
where the wanted fields are on a tape, which `scan` turns into columns. `scanner` does so for each
schema of a batch. A record that is damaged or unusual is declined: fastavro or protobuf then takes
it, so the two together give what that library would give alone.
"""
