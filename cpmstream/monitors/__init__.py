"""Observations in, events out. No I/O."""
