"""What a config makes of records, whatever the detector then finds in them."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from cpmstream.config import MonitorConfig
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import Records
from cpmstream.monitors.identity import Identity
from cpmstream.suggest.draft import loaded
from tests.suggest.conftest import as_bytes


@dataclass
class Series:
    monitor: MonitorConfig
    key: str
    group: tuple
    seconds: list = field(default_factory=list)
    values: list = field(default_factory=list)

    @property
    def silence(self):
        return self.monitor.duration("silence") or np.inf


def series_of(text, rows):
    """Of the monitors of a config. No record may be rejected."""
    config = loaded(text)
    keys, values, seconds = zip(*rows, strict=True)
    times = [int(1000 * each) for each in seconds]
    records = Records(list(map(as_bytes, keys)), list(map(as_bytes, values)), times)
    decoded = Decoder(config.monitors).decode(records)
    assert not decoded.rejections, decoded.rejections[0]
    found = []
    for monitor, seen in zip(config.monitors, decoded.observations, strict=True):
        identity, own = Identity(monitor), defaultdict(list)
        for at in np.flatnonzero(np.isfinite(seen.values)):
            own[seen.keys[at]].append(at)
        for key, at in own.items():
            labels = identity.labels(key, seen.labels[at[0]] if seen.labels else b"")
            group = tuple(
                labels[name] for name in config.incidents.group_by or () if name in labels
            )
            series = Series(monitor, identity.text(key), group or identity.split(key)[:1])
            series.seconds, series.values = seen.times[at] / 1e6, seen.values[at]
            found.append(series)
    return found
