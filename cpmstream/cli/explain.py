"""`cpmstream explain`"""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cpmstream.errors import UserError


def explain(
    config: Annotated[Path, Argument(help="The config that the workers run.")],
    key: Annotated[str, Argument(help="The series' key, as its events show it.")],
    at: Annotated[
        str | None,
        Option(
            metavar="TIME", help="As it stood then, by a replay of the input.", show_default="now"
        ),
    ] = None,
    monitor: Annotated[
        list[str] | None, Option(help="Only under this monitor (repeatable).", show_default="all")
    ] = None,
    field: Annotated[str | None, Option(help="Only this field.", show_default="all")] = None,
    file: Annotated[
        list[str] | None, Option(help="Replay this file in place of Kafka (repeatable).")
    ] = None,
    actions: Annotated[Path | None, Option(help="With --file: actions, as JSON Lines.")] = None,
) -> None:
    """Show a series, what is usual for it, and why it did or did not page."""
    from cpmstream.config import load_config
    from cpmstream.files.chunk import Spelling
    from cpmstream.files.reader import read_files
    from cpmstream.logs import configure_logging, printable
    from cpmstream.oncall.times import read_time
    from cpmstream.operations.explain import Wanted, explain_files, explain_group
    from cpmstream.replay.history import read_history
    from cpmstream.replay.script import Script, actions_in, published_actions
    from cpmstream.replay.session import chosen_monitors

    configure_logging(log_level="warning")
    loaded, time = load_config(config), None if at is None else read_time(at, "--at")
    chosen = loaded, chosen_monitors(loaded, monitor or [], {}), Wanted.typed(key, field)
    if file:
        script = Script(loaded, actions_in(actions) if actions else ())
        files = partial(read_files, file, loaded.monitors, Spelling(), registry=loaded.registry)
        lines = explain_files(*chosen, script, files, time)
    elif actions or loaded.kafka is None:
        raise UserError(
            "Name the input with --file, or give a config with [kafka] and no --actions."
        )
    else:
        script = Script(loaded, published_actions(loaded))
        lines = explain_group(*chosen, script, partial(read_history, *chosen[:2]), time)
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        print(printable(line).encode(encoding, "replace").decode(encoding))
