"""When a series learns: at the end of an epoch, and only while it is normal."""

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.model import past as pasts
from cpmstream.monitors.model.constants import DAY, WARM_UP
from cpmstream.monitors.model.state import NORMAL, SUSPECT
from cpmstream.monitors.model.views import CEILING, FIRST, LEVEL, STATISTIC, VIEWS

_LONGEST = 2**20  # points, which single precision can still sum


@step
def is_due(model: Record, c: Record, accept_after: float) -> bool:
    """An epoch waits for the end of an excursion, which so leaves one peak however long it is.

    But a mere suspicion does not stop a series from learning for over half of its life.
    """
    excursion, waited = model.excursion, model.count - model.excursion.start
    overdue = 2 * waited > excursion.start or waited * model.pace > accept_after
    return _is_full(model, c) and (
        excursion.state == NORMAL or (excursion.state == SUSPECT and overdue and not model.alarm.at)
    )


@step
def close_epoch(model: Record, c: Record) -> None:
    if not _is_full(model, c):
        return
    excursion = model.excursion.start > model.epoch_start or model.excursion.state != NORMAL
    if model.excursion.state <= SUSPECT:
        share = model.pasts[FIRST[0]].count / (model.count - model.epoch_start)
        model.learned += max(model.age - model.epoch_age, 0.0) * min(share, 1.0)
    for view in range(VIEWS):
        if model.excursion.state > SUSPECT:
            pasts.forget_sums(model.pasts[view])
        pasts.close_epoch(model.pasts[view], c, habit(model, c), excursion)
    model.epoch_start, model.epoch_age, model.known_grain = model.count, model.age, model.grain


@step
def habit(model: Record, c: Record) -> int:
    """How many peaks make one."""
    return int(c.habit) - (model.age < c.youth)


@step
def shift(model: Record, height: float) -> None:
    """Move what is usual for the levels."""
    for view in range(VIEWS):
        if LEVEL <= STATISTIC[view] <= CEILING and height:
            model.pasts[view].mean += height
            pasts.open_epoch(model.pasts[view])


@step
def _is_full(model: Record, c: Record) -> bool:
    points = model.count - model.epoch_start
    if points * c.epochs >= model.count or points >= _LONGEST:
        return points >= c.epochs and model.count >= WARM_UP
    return points >= c.day_points and model.age - model.epoch_age >= DAY
