"""Every number that decides what is an incident and what pages, then those of wording and size.

`WORTH_A_PAGE` stands with `Finding`, because it defines the scale of a finding's strength.
"""

from cpmstream.monitors.observations import MICROSECONDS as SECOND

MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
NEVER = 2**63 - 1

# What belongs together

WINDOW_POINTS = 12
"""The default window. A fault takes about so long to show in all the series that it touches."""
WINDOW_RANGE = MINUTE, 7 * DAY
"""Bounds on that. Devices' clocks and batches differ by seconds, however fast they report."""
HOLD_RANGE = 2 * SECOND, 5 * MINUTE
"""Bounds on the wait of one point before a record, in which others can report the same thing."""
LONGEST_WINDOWS = 48
"""How long an incident takes in new series at most, so that a restless group can page again."""
WORTH_A_RECORD = 1.5
"""The score from which an incident is published. Noise gives many excursions below it."""
BREADTH = 0.4
"""The power of a group's number of series by which the sum of their strengths is divided. A half
would suit independent series, but those of one host rise and fall together."""
TOGETHER = 1.8
"""The weight of each series in that sum, since breadth shows a fault that no series would."""
LEAST_TOGETHER = 3
"""Series that make that sum count. Two often measure one thing, as temperature and power do."""
SMALLEST_GROUP = 4
"""Series that are added to that number, so that a small group does not page more easily."""
FAR = 2
"""The ratio at which a strength or a score is of another order than a second one."""
FLAPPING = 6 * HOUR
"""A series that fails again so soon after a page is flapping, until it has been normal so long."""

# Storms

STORM_TIMES = 3
"""A storm has so many times the usual number of groups, and a disaster of the usual width.
In a large fleet the time of day alone moves that number by more than chance does."""
STORM_SURPRISE = 12
"""The Poisson log likelihood ratio of a storm. Every label is tested at every moment, so it is
high: chance reaches it about once in a million tests."""
LEAST_RATE = 0.001
"""The share of groups taken to fail in a window, however quiet the fleet has been."""
YOUNG_WINDOWS = 10
"""A fleet of n windows is expected to have 1 / (n + this) of its groups at a level that is new to
them. All its series are young at once, and that is no storm."""
RATE_WINDOWS = 100
"""The usual number of groups in trouble is a mean over so many windows, which smooths a day."""
HABIT = 3
"""The usual width is that of the third widest recent storm. One or two never become usual."""
MEMORY = 14 * DAY
"""How long a storm is recent, so that a weekly one is seen to recur. After a longer gap in the
input, the stage starts as on its first day."""

# The budget

SAVED = 2, 3
"""The bucket holds two days' pages, or three pages if that is more. Faults come in clusters."""
BAR_RISE = 2
"""The bar for a rare incident with an empty bucket, over that with a full one."""

# Operators

NOTE_SPAN = HOUR
"""An incident that begins so soon after a note quotes it. A bad deploy shows well within that."""
LONGEST_WAIT = 10 * SECOND
"""How far the stage may be behind an ack or a verdict that waits for its time."""

# Wording, which decides nothing

COMMON_SHARES = 0.9, 0.85
"""A label is common if this share of the series have it, and the fleet's is under this of that."""
COMMON_SAMPLE = 256
"""Series, whose labels stand for all of an incident's."""
NAMED = 3
"""Groups or labels in a sentence."""

# Limits on memory and time, which ordinary fleets do not reach

MOST_SERIES, MOST_WEAK_SERIES, MOST_IN_ONE = 250_000, 200_000, 150_000
"""In all incidents; the same for a weak finding, which leaves room for strong ones; in one."""
MOST_OF_A_SERIES = 8
"""Open incidents. Further excursions stay in the latest."""
MOST_SCOPES = 32
"""Labels under which one storm takes in groups."""
MOST_BUDGETS = 256
"""Values of `budget_by`, beside the shared budget."""
MOST_CLOSED, MOST_CLOSED_SERIES = 10_000, 200_000
"""Incidents that are over and can still be given a verdict, and the series of them all."""
MOST_VERDICTS, MOST_JUDGED = 1000, 10_000
"""Verdicts in force, and the series of one."""
MOST_QUEUED = 10_000
"""Actions that wait for their time."""
MOST_NOTED, NOTED_SERIES = 5, 256
"""Notes in a record, and the series that they are matched against."""
SAMPLE_GROUPS, SAMPLE_DAYS = 1024, 3
"""The size of the fleet sample, and how long a group stays in it after its last heartbeat."""
SERIES_A_SECOND = 5000
"""The wait between the records of an incident grows by a second for so many series."""
TICKS = 4
"""In a hold, at least. Timers fall on a grid, so that what comes together is seen at once."""
GROUP_BYTES = 100_000
"""Of the list of groups in a record."""
LABEL_SET_BYTES = 50_000
MEMBER_BYTES, INCIDENT_BYTES, RECOVERY_BYTES, EXCURSION_BYTES = 550, 600, 100, 200
"""Estimates of memory."""
