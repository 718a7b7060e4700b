"""What becomes of a confirmed change: whether it is reported, and how the series goes on."""

from cpmstream._jit import step
from cpmstream.detectors.kernels import rank_window
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.points import SPREAD, TREND
from cpmstream.monitors.trackers import size, timeline, uneven
from cpmstream.monitors.trackers.guarded import debt, episodes, jumps
from cpmstream.monitors.trackers.guarded.confirm import (
    BY_BASELINE,
    BY_INCREMENTS,
    BY_JUMP,
    Split,
    Test,
)
from cpmstream.monitors.trackers.guarded.creep import is_creeping
from cpmstream.monitors.trackers.guarded.describe import describe
from cpmstream.monitors.trackers.guarded.series import Series, restart

_ECHO = 20  # points after a restart in which a change may be the last one, seen again


@step
def settle(
    test: Test, least: size.LeastChange, series: Series, split: Split, finding: Record, work: Array
) -> bool:
    """Describe the change in `finding`, and restart. True if it is to be reported now."""
    guards, window = series.guards, test.window
    t, values, _ = rank_window.contents(series.values, window)
    m = describe(test, series.values, split, finding, work)
    large = m > 0 and size.is_large(finding, least)
    if m == 0 or (not large and finding.aspect == TREND and m < window // 2):
        return False  # it is still growing

    large = large and not uneven.explains(
        series.uneven, series.timeline, series.marks, values, t, finding, m, work[0]
    )
    time, index = timeline.look_back(series.timeline, series.marks, m)
    finding.before_count = index - series.timeline.segment_index
    creeping = large and is_creeping(guards.creep, finding, values)

    # The points after a change too small to report are kept, so that nothing is missed meanwhile.
    # After any other, the ranks start afresh, and a few points lead in to the next jump.
    kept = min(m, jumps.LEAD_IN) if large else m
    restart(series, window, kept, m if split.clean and split.by != BY_INCREMENTS else 0, work[0])
    guards.lead_in = kept if large else 0
    if not large or _is_echo(guards, split, finding, t - m):
        guards.after_event &= large
        return False

    guards.after_event = True
    guards.last_direction = 0 if finding.aspect == SPREAD else finding.direction
    timeline.place(finding, series.timeline, time, index)
    of_baseline = split.by == BY_BASELINE
    if creeping or (
        finding.aspect != TREND and episodes.hold(guards.episodes, finding, m, window, of_baseline)
    ):
        return False
    debt.charge(guards.debt, finding, split.clean)
    return True


@step
def _is_echo(guards: Record, split: Split, finding: Record, since_restart: int) -> bool:
    """One change gives one event, also when it is still unfolding after the restart."""
    if not guards.after_event or split.by == BY_JUMP or since_restart > _ECHO:
        return False
    repeated = finding.direction == guards.last_direction
    return repeated or split.by == BY_INCREMENTS or finding.aspect == SPREAD
