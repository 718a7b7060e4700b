"""Methods, formats and receivers that other packages bring, as entry points.

A plugin's code is imported only by `load`, for a name that a config gives and that is not ours.
"""

from collections import Counter
from collections.abc import Collection
from importlib.metadata import entry_points
from typing import Any, Literal

from cpmstream.config.time_limit import TimedOut, TimeLimit
from cpmstream.errors import UserError, raised, suggestion

Kind = Literal["method", "format", "receiver"]

OWN_FORMATS = ("json", "msgpack", "avro", "influx", "protobuf", "otlp", "senml")

FAILURES = (Exception, SystemExit, TimedOut)
"""What is caught of a plugin's code."""

failures: Counter[tuple[str, str]] = Counter()
"""In this process, by the kind and the name of each plugin that it has loaded."""


class Plugin:
    def __init__(self, kind: Kind, name: str, title: str, code: Any) -> None:
        """`title` is how messages name it."""
        self.title, self.code, self.limit = title, code, TimeLimit(title)
        self._id = kind, name
        failures[self._id] += 0

    def count_failure(self) -> None:
        failures[self._id] += 1


def installed(kind: Kind) -> set[str]:
    return set(entry_points(group=f"cpmstream.{kind}s").names)


def chosen(kind: Kind, setting: str, given: str, own: Collection[str]) -> str:
    """One of our `own` names, in any letter case, or that of a plugin."""
    if (name := given.strip().lower()) in own:
        return name
    if given in (others := installed(kind)):
        return given
    raise UserError(
        f"{setting} = {given[:80]!r} is no {kind} of cpmstream or of an installed package. "
        + suggestion(given[:80], {*own, *others})
    )


def load(kind: Kind, name: str) -> Plugin:
    points = {each.value: each for each in entry_points(group=f"cpmstream.{kind}s", name=name)}
    packages = sorted(each.dist.name if each.dist else each.module for each in points.values())
    if len(points) != 1:
        fix = f"{' and '.join(packages)} both have it. Uninstall one" if points else "Install it"
        raise UserError(f"Cannot tell which package has the {kind} {name!r}. {fix}.")
    [point], title = points.values(), f"{kind} {name!r} of the package {packages[0]}"
    try:
        code = point.load()
    except FAILURES as error:
        raise UserError(
            f"Cannot load the {title}: importing {point.value} {raised(error)}."
        ) from error
    if not callable(code):
        raise UserError(f"The {title} is {point.value}, which is neither a class nor a function.")
    return Plugin(kind, name, title, code)


def built(plugin: Plugin, options: dict[str, Any], methods: Collection[str]) -> Any:
    """An instance of its class, which must have these methods."""
    try:
        instance = plugin.code(**options)
    except FAILURES as error:
        raise UserError(f"The {plugin.title} refuses its options: it {raised(error)}.") from error
    for name in methods:
        if not callable(getattr(instance, name, None)):
            raise UserError(f"The {plugin.title} has no {name}(), which its contract asks for.")
    return instance
