"""Graded signs that a series is not as usual, which `cpmstream.incidents` gathers and ranks."""
