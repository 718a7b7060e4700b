"""Renders the templates into pages that hold all they need."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import jinja2
from markupsafe import Markup

from cpmstream.config.monitor import MonitorConfig
from cpmstream.logs import printable
from cpmstream.monitors.follow import limits
from cpmstream.monitors.test.method import DEFAULT_ARL0
from cpmstream.monitors.wording import counted, duration
from cpmstream.report.published import ms

_CHARTS = ("axes.js", "chart.js", "plots.js")
_LAST_MS = 253_402_300_799_000


class Templates:
    """Those of a package, which may use the shared ones of this package."""

    def __init__(self, package: str) -> None:
        loaders = [jinja2.PackageLoader(name) for name in (package, "cpmstream.report")]
        self._loader = jinja2.ChoiceLoader(loaders)
        self._jinja = jinja2.Environment(
            loader=self._loader,
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        for each in (figure, counted, duration, settings, printable, moment, ago, ms):
            self._jinja.filters[each.__name__] = each
        self._jinja.filters["total"] = lambda counts: sum(counts.values())
        self._jinja.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}

    def render(
        self, template: str, styles: Sequence[str], scripts: Sequence[str], **context: Any
    ) -> str:
        """A page with these files inside it, and a policy under which nothing else loads."""
        style, script = self._joined(["base.css", *styles]), self._joined([*_CHARTS, *scripts])
        policy = (
            f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; "
            "img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'"
        )
        page = self._jinja.get_template(template)
        return page.render(context, style=Markup(style), script=Markup(script), policy=policy)

    def _joined(self, names: Sequence[str]) -> str:
        return "\n".join(self._loader.get_source(self._jinja, name)[0] for name in names)


def moment(time: datetime | float | None) -> str:
    """A time, or milliseconds since the epoch, in UTC and to the second where it has any."""
    if time is None:
        return ""
    since = ms(time) if isinstance(time, datetime) else time
    return instant(since).isoformat(" ", "seconds").removesuffix(":00")


def instant(milliseconds: float) -> datetime:
    """In UTC, and within the years that can be written."""
    since = min(max(milliseconds, -_LAST_MS // 5), _LAST_MS)
    return datetime(1970, 1, 1) + timedelta(milliseconds=since)


def ago(time: datetime | None, now: float) -> str:
    """Empty for a time that is ahead of `now`, or over two days before it."""
    minutes = int((now - ms(time)) // 60_000) if time else -1
    if not 0 <= minutes < 48 * 60:
        return ""
    if minutes < 120:
        return f"{minutes} min ago" if minutes else "just now"
    return f"{minutes // 60} hours ago"


def figure(number: float) -> str:
    """Three significant digits, and whole numbers in full."""
    if 100 <= abs(number) < 1e15 or isinstance(number, int):
        return f"{number:,.0f}"
    return f"{number:.3g}"


def settings(config: MonitorConfig) -> list[tuple[str, str]]:
    """The settings that decide which events a monitor gives, apart from most defaults."""
    shown = {"kind": config.kind, "method": config.method_name if config.detects else "none"}
    if config.limit:
        shown["limit"] = "; ".join(map(limits.described, config.limit))
    if config.detects and config.false_alarms_per_day is None:
        shown["arl0"] = _setting(config.arl0 or DEFAULT_ARL0)
    default = MonitorConfig(name=config.name)
    names = ["value", "every", "aggregate", "per", "lateness"]
    names += ["false_alarms_per_day", "fleet_size", "window", "learn_dependence"]
    for name in (*names, "transform", "season", "direction", "min_change", "silence"):
        if (given := getattr(config, name)) != getattr(default, name):
            shown[name] = _setting(given)
    return [*shown.items(), *((name, _setting(given)) for name, given in config.options.items())]


def _setting(given: object) -> str:
    if isinstance(given, bool):
        return str(given).lower()
    if isinstance(given, list) and all(isinstance(each, str) for each in given):
        return ", ".join(given)
    return f"{given:,.10g}" if isinstance(given, int | float) else str(given)


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


render = Templates("cpmstream.report").render
