"""Learns a series' cycle from event time, and takes it out. `loop` has the order of the parts."""
