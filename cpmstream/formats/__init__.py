"""Bytes to observations.

`decoder` parses each record once and picks the monitors' fields out as `Columns`. A `Selector` then
turns one monitor's columns into observations, whether they came from a topic or from a file.
"""
