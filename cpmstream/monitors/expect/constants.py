"""Every number of `given` and `peers`, each with its reason."""

from cpmstream.monitors.observations import MICROSECONDS

DAY = 86_400.0
SINGLE = 1e18
"""The largest size whose square single precision can hold."""

# A relation
MEMORY, LEAST_MEMORY = 28 * DAY, 128
"""In seconds, and at least in points: long beside a drift, and short beside the year's seasons."""
FORGETTING = 4
"""In a short history the last point weighs so many times the mean, so that a start soon fades."""
POINTS_A_TERM = 4
"""It is used once it has so many for each of its terms, the intercept among them."""
OUTLYING = 4.0
"""Deviations from which a residual, or a run of them, teaches nothing. Noise seldom gets there."""
SUSPECT = 2.0
"""Deviations at which a run of residuals teaches half, or a drift would be learned as it grows."""
WILD = 20.0
"""Deviations from which a number is taken for a glitch, until it has lasted."""
RUN = 8
"""Points that the recent residual is a mean of. Such a mean shows a fault of one deviation."""
MARGIN = 0.1
"""Of a driver's range: how far beyond it the relation still holds."""
LEAST_SCALE = 0.25
"""Noise may shrink with the value, but only to this share of its mean: some of it never does."""
GAIN_DOUBT = 0.5
"""How far a series' gain to its peers is expected to lie from the ratio of their sizes."""

# A group
SAMPLE_SIZE = 64
"""Members that stand for a group. If a third of it is faulty, half of them are once in 250."""
FEWEST = 3
"""Members from which a median can tell which of them has moved."""
FEWEST_ALIKE = 5
"""Members from which their spread means something."""
HISTORY = 8
"""Levels that a group keeps, for series that report less often than most."""
DELAY = 2
"""Bins for which a reading waits. Its own closes during the next, in any order of the records."""
EPOCH = 600 * MICROSECONDS
"""How often a source forgets whom it has heard, and so how soon a dead member can be replaced."""

# A cold start
WARM_UP = 48
"""Points for which it is judged by its peers' noise. From then on the model knows its own."""
APART = 6.0
"""Deviations that set it apart. None of 100,000 normal peers lies so far out."""
ALIKE = 0.2
"""Peers are alike if their spread is under this share of their level, or is mostly noise."""

BAND = 2.0
"""Deviations on either side of the expected value, which hold most of the peers."""
RECALLED = 32
"""Points whose expected value is kept for traces, in two bytes each."""
