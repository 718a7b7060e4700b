"""A series' long memory, which reports what is too slow or too still for a tracker's window.

It serves every kind, and knows nothing of the trackers but their findings. docs/telemetry.md
explains it. `review` is the place to start reading.
"""
