"""Every number of the season, each with its reason."""

DAY_KNOTS, WEEK_KNOTS = 96, 168
"""Quarters of an hour for a day, and whole hours for a week, since schedules keep to those."""
CYCLES = 8
"""Cycles that a knot averages. Its error is then a quarter of one cycle's."""
HABIT = 3
"""Odd cycles in a row that change the pattern, as three peaks make a habit in the model."""
FAR = 2.5
"""Deviations from which something is odd. Chance gives that three cycles running once in 2e6."""
PARTS = 8
"""The level is a median over eighths of a cycle. No longer gap is bridged, or counts as seen."""
RECENT = 4
"""Readings in a running mean, which halves their noise and still follows a step at once."""
POOLED = 32
"""Readings that a noise scale rests on, which puts it within about a sixth."""
CONTRAST = 0.25
"""The noise follows the cycle if it strays from its mean by this share: twice what chance gives."""
MOST_GAIN = 16.0
"""No time of the cycle counts as quieter than this part of its mean, since some are silent."""
MOST_DIFFERING = 1 / 4
"""The share of the swing that can pass for a difference between cycles. No outage is so small."""
SHARP = 1 / 8
"""A bend of this share of the swing is an edge. A day's curve, drawn by the hour, bends less."""
DITHER = 0.6
"""The noise that hides the steps of whole numbers, in steps. No gain makes noise of none."""
ACCURACY = 0.005
"""The share of the swing within which straight lines between the knots follow a smooth cycle."""
