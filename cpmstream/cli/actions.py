"""`cpmstream mute`, `unmute`, `note`, `ack` and `verdict`"""

import contextlib
import getpass
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from cpmstream.errors import UserError

if TYPE_CHECKING:
    from cpmstream.oncall.actions import Action

Config = Annotated[Path, Argument(help="The config that the workers run.")]
Where = Annotated[
    list[str] | None,
    Option(
        metavar="LABEL=VALUE",
        help="Only series with this label (repeatable: values of one label are alternatives).",
        show_default="all",
    ),
]
At = Annotated[
    str | None,
    Option(metavar="TIME", help="The event time, as in 2026-03-01T18:00Z.", show_default="now"),
]
By = Annotated[str | None, Option(help="Who is acting.", show_default="your login")]
_INCIDENT = "The incident's id, or how it begins."


def mute(
    config: Config,
    name: Annotated[str | None, Argument(help="A name, by which to unmute it.")] = None,
    duration: Annotated[str | None, Option("--for", help="How long, such as 2h.")] = None,
    where: Where = None,
    monitor: Annotated[
        list[str] | None, Option(help="Only this monitor (repeatable).", show_default="all")
    ] = None,
    text: Annotated[str | None, Option(help="Why.")] = None,
    at: At = None,
    by: By = None,
    listing: Annotated[bool, Option("--list", help="Only list the mutes.")] = False,
) -> None:
    """Mute series for a while, with no restart."""
    import asyncio

    from cpmstream.config import load_config
    from cpmstream.oncall.times import shown
    from cpmstream.operations.acting import current_in_force
    from cpmstream.operations.listing import mutes

    if listing:
        loaded = load_config(config)
        return _say(
            list(mutes(loaded, asyncio.run(current_in_force(loaded)))) or ["There is no mute."]
        )
    if name is None or duration is None:
        raise UserError("Give a name and --for, as in: cpmstream mute CONFIG repair --for 2h")
    fields = {"name": name, "for": duration, "where": _where(where), "monitors": monitor or None}
    done = _publish(config, "mute", by, at=at, text=text, **fields)
    _say([f"Muted {name!r} from {shown(done.time)} to {shown(done.end)}."])


def unmute(
    config: Config,
    name: Annotated[str, Argument(help="The mute's name.")],
    at: At = None,
    by: By = None,
) -> None:
    """End a mute now. Of one in the config, end only the current window."""
    from cpmstream.oncall.times import shown

    _say([f"Unmuted {name!r} from {shown(_publish(config, 'unmute', by, at=at, name=name).time)}."])


def note(
    config: Config,
    text: Annotated[str, Argument(help="What was done, such as a deploy or a repair.")],
    where: Where = None,
    url: Annotated[str | None, Option(help="A link to more.")] = None,
    at: At = None,
    by: By = None,
) -> None:
    """Note what was done. An incident that begins soon after quotes it."""
    from cpmstream.oncall.times import shown

    done = _publish(config, "note", by, at=at, text=text, where=_where(where), url=url)
    _say([f"Noted at {shown(done.time)}."])


def ack(config: Config, incident: Annotated[str, Argument(help=_INCIDENT)], by: By = None) -> None:
    """Say that somebody has an incident."""
    _say([f"Acknowledged incident {_publish(config, 'ack', by, incident=incident).incident}."])


def verdict(
    config: Config,
    incident: Annotated[str | None, Argument(help=_INCIDENT)] = None,
    verdict: Annotated[
        Literal["noise", "expected", "real"] | None,
        Argument(help="noise: page no more for the like. expected: accept it. real: undo either."),
    ] = None,
    by: By = None,
    listing: Annotated[bool, Option("--list", help="Only list the verdicts in force.")] = False,
) -> None:
    """Say what an incident was."""
    import asyncio

    from cpmstream.config import load_config
    from cpmstream.operations.listing import verdicts

    if listing:
        return _say(asyncio.run(verdicts(load_config(config))) or ["No verdict is in force."])
    if incident is None or verdict is None:
        raise UserError("Give an incident's id and then noise, expected or real. Or give --list.")
    done = _publish(config, "verdict", by, incident=incident, verdict=verdict)
    _say([f"Called incident {done.incident} {verdict}."])


def _publish(config: Path, action: str, by: str | None, **fields: Any) -> "Action":
    import asyncio

    from cpmstream.config import load_config
    from cpmstream.kafka.actions import publish
    from cpmstream.operations.acting import checked, current_in_force, find_incident

    loaded = load_config(config)
    with contextlib.suppress(KeyError, OSError):  # a container's user may have no name
        by = by or getpass.getuser()

    async def act() -> "Action":
        about = await find_incident(loaded, fields["incident"]) if "incident" in fields else None
        given = fields | {"action": action, "by": by, "incident": about and about.id}
        done = checked(loaded, given, await current_in_force(loaded), about)
        await publish(loaded, done)
        return done

    return asyncio.run(act())


def _where(pairs: list[str] | None) -> dict[str, str | list[str]]:
    where: dict[str, list[str]] = {}
    for pair in pairs or ():
        label, _, value = pair.partition("=")
        if not (label.strip() and value):
            raise UserError(f"--where {pair!r:.80} is not a label and a value. Write site=leeds.")
        where.setdefault(label.strip(), []).append(value)
    return {label: values if values[1:] else values[0] for label, values in where.items()}


def _say(lines: Iterable[str]) -> None:
    from cpmstream.logs import printable

    print(*map(printable, lines), sep="\n")
