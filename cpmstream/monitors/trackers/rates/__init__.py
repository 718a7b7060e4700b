"""Trackers that follow a series after a method's alarm, until it comes back.

`stay.py` is what they share. `bursts.py` is for events and arrivals, and `known.py` for the
methods that are given their baseline.
"""
