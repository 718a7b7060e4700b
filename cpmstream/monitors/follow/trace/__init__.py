"""Small pictures of a series at one of its points: an event's trace, and a finding's sketch.

They need no state of their own. `recall.py` is the place to start reading.
"""
