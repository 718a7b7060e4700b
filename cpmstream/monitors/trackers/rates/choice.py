"""Which tracker follows the alarms of a method that has no guards."""

from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.points import Tracker
from cpmstream.monitors.trackers.arrivals import RankedGapsTracker
from cpmstream.monitors.trackers.direct import DirectTracker
from cpmstream.monitors.trackers.rates.bursts import BurstTracker
from cpmstream.monitors.trackers.rates.known import KnownBaselineTracker


def unguarded_tracker(config: MonitorConfig, engine: Engine) -> tuple[Tracker, bool]:
    """The tracker, and whether its points must be thinned to allow for dependence."""
    if not config.learn_dependence:
        return DirectTracker(config, engine), False
    if engine.baseline is not None:
        return KnownBaselineTracker(DirectTracker(config, engine), *engine.baseline), True
    if config.kind == "events":
        return BurstTracker(DirectTracker(config, engine)), False
    if config.kind == "arrivals" and engine.data == "positive" and engine.is_cpm:
        return BurstTracker(RankedGapsTracker(config, engine)), False
    return DirectTracker(config, engine), True
