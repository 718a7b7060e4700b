"""Why a series did or did not page, in sentences."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cpmstream.config import Config
from cpmstream.monitors.wording import counted, figures
from cpmstream.oncall.in_force import InForce
from cpmstream.oncall.times import DAY, micros, shown
from cpmstream.operations.standing import Standing
from cpmstream.report.published import PublishedEvent, PublishedIncident

MOST_TOLD = 5
"""Events, incidents and notes: the latest of each."""

_BARS = "▁▂▃▄▅▆▇█"
_WIDTH, _COLUMNS = 64, 110


class History(NamedTuple):
    """An incident, by its records."""

    last: PublishedIncident
    page: PublishedIncident | None

    @property
    def why(self) -> str:
        last, decided = self.last, (self.page or self.last).decision
        fate = f"paged at {shown(micros(self.page.at))}" if self.page else "did not page"
        status = f"became part of {last.merged_into}" if last.merged_into else last.status
        if last.status == "open":
            fate, status = fate.replace("did not page", "has not paged"), "is open"
        else:
            status += f" at {shown(micros(last.at))}"
        taken = f" {last.ack.by or 'Somebody'} acknowledged it." if last.ack else ""
        if decided and last.decision and last.decision.rule != decided.rule:
            taken = f" Later: {last.decision.text}{taken}"
        return f"Incident {last.id} {fate}, and {status}. {decided.text if decided else ''}{taken}"


def histories_of(standing: Standing, records: Sequence[PublishedIncident]) -> list[History]:
    """Those that it is in, oldest first. A wide one lists its labels, but not the series itself."""
    histories: dict[str, History] = {}
    for record in sorted(records, key=lambda each: each.at):
        listed = any(member.series == standing.series for member in record.members)
        wide = record.series_count > len(record.members) and standing.labels in record.label_sets
        if listed or wide or record.id in histories:
            page = histories[record.id].page if record.id in histories else None
            histories[record.id] = History(record, page or (record if record.page else None))
    return list(histories.values())


def why(
    config: Config, standing: Standing, histories: Sequence[History], in_force: InForce, time: int
) -> str:
    """At that time."""
    current = [s for s in histories if s.last.status == "open" or micros(s.last.at) >= time]
    muted = in_force.mutes.holding(standing.monitor, standing.labels, time)
    reasons = [history.why for history in current[-MOST_TOLD:]]
    if muted:
        reasons.append(
            f"It is muted by {muted[1]!r} until {shown(muted[0])}, so it raises nothing."
        )
    if reasons:
        return " ".join(reasons)
    if config.incidents is None:
        return "The config has no [incidents] table, so nothing pages. Receivers get its events."
    if not standing.is_normal:
        return (
            "No open incident names it. That takes a limit that is breached, or a departure that "
            "lasts or is far outside its past, and a verdict or accept_after ends it."
        )
    if not standing.is_warm:
        return "It is still warming up, so only a limit or a silence could page."
    return "Nothing is unusual about it, so there is nothing to page for."


def lines(
    config: Config,
    standing: Standing,
    events: Sequence[PublishedEvent],
    records: Sequence[PublishedIncident],
    in_force: InForce,
    time: int,
) -> Iterator[str]:
    """For a terminal. What began after `time` is left out."""
    histories = [s for s in histories_of(standing, records) if micros(s.last.began_at) <= time]
    own = [e for e in events if e.series == standing.series]
    own = [e for e in own if not e.changed_at or micros(e.changed_at) <= time]
    notes = [n for n in in_force.notes(time - DAY, time + 1) if n.where.matches(standing.labels)]
    rows = {
        "Labels": [", ".join(f"{name}={text}" for name, text in standing.labels.items())],
        "Chart": _chart(standing),
        "Usual": [standing.usual],
        "State": standing.state.split("; "),
        "Paging": [why(config, standing, histories, in_force, time)],
        "Earlier": [
            s.why for s in histories if s.last.status != "open" and micros(s.last.at) < time
        ],
        "Events": [_dated(each) for each in own] or ["none"],
        "Notes": [f"{shown(each.time)}  {each.action.text}" for each in notes],
    }
    yield f"{standing.subject}, after {counted(standing.observations, 'observation')}"
    for title, texts in rows.items():
        for number, text in enumerate(texts[-MOST_TOLD:]):
            first = f"  {'' if number else title:<9}"
            yield from textwrap.wrap(
                text,
                _COLUMNS,
                initial_indent=first,
                subsequent_indent=" " * len(first),
                break_on_hyphens=False,
            )


def _dated(event: PublishedEvent) -> str:
    return (f"{shown(micros(event.detected_at))}  " if event.detected_at else "") + event.summary


def _chart(standing: Standing) -> list[str]:
    if not len(values := np.array(standing.values)):
        return ["no points yet"]
    means = np.array([run.mean() for run in np.array_split(values, min(len(values), _WIDTH))])
    steps = (means - values.min()) / (np.ptp(values) or 1) * (len(_BARS) - 1)
    first, last = standing.times[0], standing.times[-1]
    extent = " to ".join(figures(values.min(), values.max()))
    return [
        "".join(_BARS[round(step)] for step in steps.tolist()),
        f"{counted(len(values), 'point')} from {extent}, the last {values[-1]:,.4g}",
        *([f"{first} to {last}"] if first and last else []),
    ]
