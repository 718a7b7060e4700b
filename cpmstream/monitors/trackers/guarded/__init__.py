"""The default `metric` tracker: a rank CPM proposes a change, and guards confirm it.

docs/telemetry.md explains each guard. `loop` is the place to start reading.
"""
