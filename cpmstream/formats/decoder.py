"""A batch of one topic's records to each monitor's observations."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.config.registry import RegistryConfig
from cpmstream.formats.cells.times import record_times
from cpmstream.formats.cells.zones import Times
from cpmstream.formats.codecs.readers import Readers, Wire, wire
from cpmstream.formats.hooks import NO_HOOKS, Hooks, ReadKeys, explained
from cpmstream.formats.parser import Parsed, Parser
from cpmstream.formats.paths import Columns
from cpmstream.formats.problems import Problem, Problems, rejections
from cpmstream.formats.record_keys import RecordKeys
from cpmstream.formats.records import Decoded, Records
from cpmstream.formats.selector import Rows, Selector
from cpmstream.monitors.observations import NO_TIME

_TIMELESS = Problem("bad_time", "the record has no timestamp (the setting time can name a field)")


class Decoder:
    """Decodes each record once for all the monitors of its topic."""

    def __init__(
        self,
        monitors: Sequence[MonitorConfig],
        registry: RegistryConfig | None = None,
        hooks: Mapping[str, Hooks] = {},
    ) -> None:
        """`hooks` are by monitor."""
        self._selectors = [(Selector(each), hooks.get(each.name, NO_HOOKS)) for each in monitors]
        self._reads_keys = not all(monitor.key_paths for monitor in monitors)
        self._readers = Readers(monitors, registry)
        self._keys = RecordKeys(self._readers.of_keys)
        paths: dict[Wire, list[str]] = {}
        for selector, own in self._selectors:
            if selector.paths and not own.parse:
                paths.setdefault(wire(selector.monitor), []).extend(own.paths(selector.paths))
        self._parsers = {
            each: Parser(each.format, paths[each], self._readers.by_wire.get(each))
            for each in paths
        }

    def decode(self, records: Records, raw_keys: Container[str] = ()) -> Decoded:
        """Raises only `SchemasNeeded`, and then has changed nothing.

        The monitors named in `raw_keys` take the records' keys without their hook.
        """
        records = self._readers.ready(records, self._parsers, self._reads_keys)
        parsed: dict[object, Parsed] = {
            each: parser.parse(records.values, records.times_ms)
            for each, parser in self._parsers.items()
        }

        @cache
        def all_keys(read: ReadKeys | None) -> tuple[list[bytes], Problems]:
            keyed = replace(records, keys=read(records)) if read else records
            return self._keys.of(keyed)

        def own_keys(read: ReadKeys | None, rows: Rows) -> tuple[list[bytes], Problems]:
            keys, keyless = all_keys(read)
            if len(rows) == len(keys) and (np.diff(rows) == 1).all():
                return keys, keyless
            chosen = rows.tolist()
            failed = {at: keyless[row] for at, row in enumerate(chosen) if row in keyless}
            return [keys[row] for row in chosen], failed

        def own_times(rows: Rows) -> Times:
            return record_times(records.times_ms)[rows]

        observations, problems = [], {}
        for selector, hooks in self._selectors:
            if selector.paths:
                if hooks.parse and hooks.parse not in parsed:
                    parsed[hooks.parse] = hooks.parse(records)
                batch = parsed[hooks.parse or wire(selector.monitor)].seen_by(selector.monitor)
                columns, unparsed = batch.columns(hooks.paths(selector.paths)), batch.problems
            else:  # Arrivals that need no field: a heartbeat counts whatever it holds.
                present = [value is not None for value in records.values]
                columns, unparsed = Columns(np.flatnonzero(present), {}), {}
            columns, failures = hooks.filled(columns, selector.monitor)
            keys = partial(own_keys, None if selector.monitor.name in raw_keys else hooks.keys)
            found, failed = selector.select(columns, keys, own_times, header=records.header)
            failed = explained(failed, failures)
            # Kafka allows a record without a timestamp, which some monitors can do nothing with.
            if selector.monitor.needs_times and not (timed := found.times != NO_TIME).all():
                failed = dict.fromkeys(found.rows[~timed].tolist(), _TIMELESS) | failed
                found = found.select(timed)
            observations.append(found)
            problems[selector.monitor.name] = failed | unparsed
        counts = [batch.tombstones for batch in parsed.values()]
        tombstones = counts[0] if counts else records.values.count(None)
        return Decoded(observations, rejections(problems), tombstones)

    async def fetch_schemas(self, ids: Iterable[bytes]) -> None:
        """Waits for as long as the registry is down. Cancel it to give up."""
        await self._readers.fetch(ids)
