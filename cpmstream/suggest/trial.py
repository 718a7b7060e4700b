"""What a config would have raised on its sample."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing

from msgspec.structs import replace

from cpmstream.config import Config
from cpmstream.errors import UserError
from cpmstream.monitors import Event
from cpmstream.monitors.wording import counted
from cpmstream.replay.engine import Replay
from cpmstream.suggest.sources.sample import Sample

_MOST_TRIED = 2_000_000
"""Observations. A larger file is tried only so far."""
_MOST_SHOWN = 3


def trial(sample: Sample, config: Config) -> Iterator[str]:
    yield from _raised(sample, config, "this config")
    if any(monitor.peers for monitor in config.monitors):
        alone = [replace(monitor, peers=False) for monitor in config.monitors]
        yield next(_raised(sample, replace(config, monitors=alone), "the same without peers"))


def _raised(sample: Sample, config: Config, what: str) -> Iterator[str]:
    engine = Replay(config.monitors, False, config.incidents)
    events: list[Event] = []
    rejected: Counter[str] = Counter()
    with closing(sample.chunks(config)) as chunks:
        for chunk in chunks:
            rejected.update(each.message for each in chunk.rejections)
            events += engine.apply(chunk)
            if engine.observations > _MOST_TRIED:
                break
    events += engine.finish()
    why = rejected.most_common(1)[0][0] if rejected else ""
    if not engine.observations and rejected:
        raise UserError(f"The best guess at {sample.name} can use none of it: {why}.")
    seen = counted(engine.observations, "observation")
    raised = counted(len(events), "event")
    pages: list[str] = []
    if config.incidents:
        incidents = {record.id: record for record in engine.incidents}.values()
        kept = [record for record in incidents if not record.merged_into]
        pages = [f"  Page   {each.began_at}  {each.summary}" for each in kept if each.page]
        raised += f" and {counted(len(pages), 'page')}"
    yield f"On {seen}, {what} would have raised {raised}."
    for lines in (
        pages,
        [f"  Event  {e.changed_at or e.change_index}  {e.summary}" for e in events],
    ):
        yield from lines[:_MOST_SHOWN]
        if lines[_MOST_SHOWN:]:
            yield f"  and {len(lines) - _MOST_SHOWN:,} more."
    if rejected:
        yield f"It would have rejected {counted(rejected.total(), 'record')}, most because {why}."
