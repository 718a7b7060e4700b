"""The `[[mute]]` tables."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import msgspec

from cpmstream.config.monitor import check_title, zone_named
from cpmstream.config.section import Duration, Section
from cpmstream.config.units import seconds
from cpmstream.config.where import LabelFilter
from cpmstream.errors import UserError, suggestion

MOST_MUTES = 1000
"""In a config. As many again are kept of those that actions have made."""
MOST_DATES = 1000
_LONGEST_CRON_SECONDS = 31 * 86_400


class MuteConfig(Section, frozen=True, kw_only=True):
    """Dates and times are TOML's own, or text. `oncall.schedules` reads them."""

    name: str
    cron: str | None = None
    duration: Duration | None = msgspec.field(default=None, name="for")
    dates: list[Any] | None = None
    start: Any = None
    end: Any = None
    calendar: str | None = None
    timezone: str | None = None
    where: dict[str, Any] = {}  # noqa: RUF012 (msgspec copies it)
    monitors: list[str] | None = None

    def __post_init__(self) -> None:
        check_title(self.name, "mute")
        kinds = ("cron", "dates", "start", "calendar")
        if sum(getattr(self, kind) is not None for kind in kinds) != 1:
            raise UserError("Say when, with one of: cron and for; dates; start and end; calendar.")
        if self.start is not None:
            if (self.end is None) == (self.duration is None):
                raise UserError("start needs either end or for.")
        elif self.end is not None:
            raise UserError("end goes only with start.")
        elif (self.cron is None) != (self.duration is None):
            raise UserError('cron and for go together, as in cron = "0 2 * * SUN", for = "3h".')
        if self.seconds > _LONGEST_CRON_SECONDS and self.cron:
            raise UserError('With cron, for is at most "31d".')
        if self.dates is not None and not 0 < len(self.dates) <= MOST_DATES:
            raise UserError(f"dates takes 1 to {MOST_DATES:,} dates.")
        if self.monitors == []:
            raise UserError("monitors is empty. Remove it to mute every monitor.")
        zone_named(self.timezone)
        LabelFilter(self.where)

    @property
    def seconds(self) -> float:
        return 0.0 if self.duration is None else seconds(self.duration, "for")


def check_mutes(mutes: Sequence[MuteConfig], monitors: Sequence[str]) -> None:
    if len(mutes) > MOST_MUTES:
        raise UserError(f"A config takes up to {MOST_MUTES:,} mutes. One can have a list in where.")
    for name, count in Counter(mute.name for mute in mutes).items():
        if count > 1:
            raise UserError(f"Two mutes are named {name!r}. Give each its own name.")
    for mute in mutes:
        check_monitors(f"The mute {mute.name!r}", mute.monitors, monitors)


def check_monitors(who: str, wanted: Sequence[str] | None, monitors: Sequence[str]) -> None:
    """A config without monitors says nothing of the workers'."""
    for name in wanted or ():
        if monitors and name not in monitors:
            raise UserError(
                f"{who} asks for {name[:100]!r}, which is not a monitor. "
                + suggestion(name, monitors)
            )
