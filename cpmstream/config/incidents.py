"""The `[incidents]` table."""

from cpmstream.config.section import Duration, Section
from cpmstream.config.units import seconds
from cpmstream.errors import UserError

_PAGES = (0.01, 10_000)
_WINDOWS = (1, 7 * 86_400)


class IncidentsConfig(Section, frozen=True, kw_only=True):
    pages_per_day: float = 2.0
    group_by: str | list[str] | None = None
    budget_by: str | list[str] | None = None
    window: Duration | None = None
    accept_after: Duration = "3d"

    def __post_init__(self) -> None:
        if not _PAGES[0] <= self.pages_per_day <= _PAGES[1]:
            raise UserError(f"pages_per_day must be from {_PAGES[0]} to {_PAGES[1]:,}.")
        if self.group_by in ("", []):
            raise UserError("group_by is empty. Remove it to group by the series' key.")
        if self.budget_by in ("", []):
            raise UserError("budget_by is empty. Remove it to have one budget.")
        if not _WINDOWS[0] <= (self.window_seconds or _WINDOWS[0]) <= _WINDOWS[1]:
            raise UserError('window must be from "1s" to "7d".')
        seconds(self.accept_after, "accept_after")

    @property
    def group_labels(self) -> tuple[str, ...]:
        """Empty when a group is a series' key."""
        return _labels(self.group_by)

    @property
    def budget_labels(self) -> tuple[str, ...]:
        return _labels(self.budget_by)

    @property
    def window_seconds(self) -> float | None:
        return None if self.window is None else seconds(self.window, "window")

    @property
    def accept_seconds(self) -> float:
        """How long after its latest finding a series that is still away is taken as normal."""
        return seconds(self.accept_after, "accept_after")


def _labels(given: str | list[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(dict.fromkeys(given or ()))
