"""The monitors that are proposed for one frame, and the reasons that are told for them."""

from collections import defaultdict
from typing import Any

import numpy as np

from cpmstream.config.monitor import FIELD
from cpmstream.config.units import seconds
from cpmstream.errors import UserError
from cpmstream.monitors.arrays import Array
from cpmstream.suggest.draft import Table, monitor_name
from cpmstream.suggest.frames import Column
from cpmstream.suggest.guesses import timing
from cpmstream.suggest.guesses.births import Births
from cpmstream.suggest.guesses.codes import coded, determines, joined
from cpmstream.suggest.guesses.intervals import Arrivals, Sampling
from cpmstream.suggest.guesses.series import Naming
from cpmstream.suggest.guesses.timing import Clock
from cpmstream.suggest.guesses.turnover import Turnover


class Plan:
    def __init__(self, naming: Naming, clock: Clock, left: dict[Column, str]) -> None:
        self.naming, self.clock, self.frame = naming, clock, naming.frame
        self.sample = self.frame.sample
        self.codes = (
            naming.codes if naming.parts or self.sample.topic else self.frame.own_keys.codes
        )
        self.left = left
        """The columns that are not watched, and why."""
        self.unwatched: list[tuple[str, str]] = []
        """Likewise for what only its values rule out, by name."""
        self.monitors: list[Table] = []
        self.findings: list[tuple[str, str]] = []
        self.births: Births | None = None
        self.turnover: Turnover | None = None
        self.is_constant = False
        """Whether all that it watches has been so far."""
        self._found_labels: dict[tuple[Column, ...], list[Column]] = {}

    @property
    def kept(self) -> Array:
        """The rows that are readings."""
        return ~self.births.are_in() if self.births else np.ones(self.frame.size, np.bool_)

    @property
    def lasting(self) -> list[Column] | None:
        """The key that outlasts renamed things, if there are both."""
        return self.turnover.lasting or None if self.turnover else None

    def varies(self, column: Column) -> bool:
        """Within some series."""
        return not determines(self.codes, np.where(column.given, coded(column.values), -1))

    def group(self) -> list[Column]:
        return self.turnover.owners if self.turnover and self.lasting else self.naming.group()

    def monitor(
        self,
        name: str,
        about: str,
        value: str | list[str] | None,
        where: dict[str, Any] | None = None,
        kind: str | None = None,
        key: list[Column] | None = None,
    ) -> Table:
        """A monitor with all that says where its observations are. `key` replaces the usual one."""
        table, sample = Table("[[monitor]]", about), self.sample
        table.set("name", "-".join([*self.frame.where.values(), name]))
        table.set("topic", sample.topic or None)
        table.set("format", None if sample.format == "json" else sample.format)
        table.set("kind", kind)
        where = (where or {}) | self.frame.where
        if self.births and self.births.sender:
            where[self.births.sender.path] = {"not_equals": one_or_all(self.births.senders)}
        table.set("where", where)
        parts = self.naming.key_of(slice(None)) if key is None else key
        parts = [] if self.naming.by_own_key else parts
        paths = [part.path for part in parts]
        if sample.topic and not parts and not self.naming.by_own_key:
            if not value:
                raise UserError(
                    f"The records of {sample.name} have no key, and no field that could name their "
                    "series. Have their producer set a key."
                )
            table.set("key", FIELD, "nothing names a series, so each field is one")
            value = [value] if isinstance(value, str) and "*" not in value else value
        table.set("key", one_or_all(paths))
        if parts and self._is_partitioned(parts):
            table.set("repartition", False, "the record's key keeps a series on one partition")
        table.set("labels", self._named_labels(parts or self.naming.parts))
        table.set("value", value or None)
        if self.clock.column:
            zone = "has no zone, so it is UTC unless you set timezone"
            table.set("time", self.clock.column.path, zone * (self.clock.zoneless and self._first))
        self.monitors.append(table)
        return table

    def sampling(self, least: float = 60) -> Sampling | None:
        """Of all its rows."""
        return Arrivals(self.codes, self.clock.seconds).sampling(least)

    def add_silence(self, table: Table, sampling: Sampling | None) -> None:
        if sampling and sampling.wait < np.inf:
            why = f"a series is heard every {timing.spoken(sampling.gap)}"
            table.set(
                "silence", timing.rounded_up(0.97 * sampling.wait), why
            )  # Less a clock's jitter

    def by_interval(self, table: Table, gap: float, why: str) -> None:
        """An interval closes by the fleet's clock, so it waits for the rows of any series."""
        every = timing.interval(gap)
        length = seconds(every, "every")
        table.set("every", every, why)
        found = timing.disorder(np.zeros(self.frame.size, np.int64), self.clock.seconds)
        late = seconds(found[1], "lateness") if found else 0
        wait = found[1] if found and late <= 120 * length else timing.rounded_up(60 * length)
        table.set("lateness", wait if late > length else every, "for the records that come last")
        if "season" in table.settings and seconds(table.settings["season"], "season") < 2 * length:
            del table.settings["season"]

    def add_lateness(self, codes: Array) -> None:
        if self.clock.column and (found := timing.disorder(codes, self.clock.seconds)):
            share, wait = found
            self.tell("Order", f"{share:.1%} of rows come late. Waiting {wait} sorts them")
            tables = [each for each in self.monitors if "lateness" not in each.settings]
            for table in tables:
                table.set("lateness", wait, "some records come late" * (table is tables[0]))

    def tell(self, subject: str, finding: str) -> None:
        self.findings.append((subject, finding))

    def told(self) -> list[tuple[str, str]]:
        reasons: dict[str, list[str]] = defaultdict(list)
        for column, why in self.left.items():
            if column is not self.clock.column and column not in self.naming.parts:
                reasons[why].append(column.path)
        for name, why in self.unwatched:
            reasons[why].append(name)
        left = "; ".join(f"{listed(paths, 4)} ({why})" for why, paths in reasons.items())
        labels = listed([column.path for column in self._labels(self.lasting or self.naming.parts)])
        lines = [("Time", self._time()), ("Series", self._series()), ("Labels", labels)]
        lines = [line for line in (*lines, *self.findings, ("Left out", left)) if line[1]]
        kind = "".join(f"for {text}, " for text in self.frame.where.values())
        return [(of, text if of in ("Time", "Cycle") else kind + text) for of, text in lines]

    @property
    def _first(self) -> bool:
        return not self.monitors

    def _time(self) -> str:
        clock = self.clock
        if not clock.known:
            return "none was found, so rows count in their order"
        source = clock.column.path if clock.column else "the record's own, as no field has one"
        return f"{source}. The sample covers {timing.spoken(clock.span)}"

    def _series(self) -> str:
        count = len(np.unique(self.codes))
        if not self.naming.parts:
            return "one for each file" if count > 1 else "no field tells several apart"
        names = listed([part.path for part in self.naming.parts])
        short = "" if self.frame.size >= 20 * count else ". Each has few rows, so guesses are weak"
        return f"by {names}, which gives {count:,}{short}"

    def _is_partitioned(self, parts: list[Column]) -> bool:
        own = self.frame.own_keys
        if not self.sample.topic or own.presence < 1 or len(own.texts) < 2:
            return False
        codes = joined(parts, self.frame.size)
        partitions = np.array(self.sample.partitions)[self.frame.documents]
        pairs = len(set(zip(codes.tolist(), partitions.tolist(), strict=True)))
        repeated = self.frame.size >= 5 * pairs
        return repeated and pairs == codes.max() + 1 and determines(codes, own.codes)

    def _labels(self, parts: list[Column]) -> list[Column]:
        if (known := tuple(parts)) not in self._found_labels:
            named = [self.births.name] if self.births and not self.births.sender else []
            self._found_labels[known] = [*named, *Naming(self.frame, parts).labels()]
        return self._found_labels[known]

    def _named_labels(self, parts: list[Column]) -> dict[str, str]:
        labels: dict[str, str] = {}
        taken = [part.path.rpartition(".")[2] for part in parts]
        for column in self._labels(parts):
            used, name = [*taken, *labels], column.tag or column.parts[-1]
            name = "_".join(column.parts[-2:]) if name in used else name
            labels[monitor_name(name, used)] = column.path
        return labels


def path_of(column: Column) -> str | list[str]:
    """As a list where some rows have no number, since a list passes those over."""
    sure = column.presence == 1 and not column.has_words
    return column.path if sure or not column.parts else [column.path]


def one_or_all(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names


def listed(names: list[str], most: int = 6) -> str:
    names = [name[:60] or "the record itself" for name in dict.fromkeys(names)]
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
