"""The mutes and the verdicts that are in force, in words."""

import json
import time
from collections.abc import Iterator

from cpmstream.config import Config
from cpmstream.config.kafka import required
from cpmstream.incidents.teams import VERDICT_PREFIX, stored_verdict
from cpmstream.monitors.wording import counted
from cpmstream.oncall.in_force import InForce
from cpmstream.oncall.schedules import described
from cpmstream.oncall.times import SECOND, shown
from cpmstream.operations.topics import newest
from cpmstream.streaming.inputs import incidents_changelog
from cpmstream.streaming.partition.findings.processor import STAGE_PREFIX


def mutes(config: Config, in_force: InForce) -> Iterator[str]:
    now = round(time.time() * SECOND)
    for settings, mute in zip(config.mutes, in_force.mutes.all, strict=False):
        yield described(settings, mute.schedule, now)
    for (start, end), action in in_force.made(now):
        given = action.to_dict()
        names = [name for name in ("where", "monitors", "by", "text") if name in given]
        told = "".join(f", {n} {json.dumps(given[n], ensure_ascii=False)}" for n in names)
        yield f"Mute {action.name}: {shown(start)} to {shown(end)}{told}."


async def verdicts(config: Config) -> list[str]:
    """From the workers' own state, so it has only what they took."""
    kafka, prefix = required(config.kafka), STAGE_PREFIX + VERDICT_PREFIX
    records = await newest(kafka, incidents_changelog(kafka), lambda key: key.startswith(prefix))
    found = (
        stored_verdict(k.removeprefix(STAGE_PREFIX), r.value or b"") for k, r in records.items()
    )
    return [
        f"{number:016x}  {case.verdict:<8}  ended {shown(case.at)}, "
        f"called by {case.by or 'somebody'} "
        f"on {counted(len(case.excursions), 'series')}: {case.summary}"
        for number, case in sorted(found, key=lambda each: each[1].at)
    ]
