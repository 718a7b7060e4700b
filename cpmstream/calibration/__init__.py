"""Thresholds for a false-alarm rate: the simulation, its shipped tables, and delays."""
