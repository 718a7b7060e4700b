"""The `[incidents]` table, whose groups are the things that the monitors measure."""

from cpmstream.config import MonitorConfig, build
from cpmstream.monitors.identity import Identity
from cpmstream.suggest.draft import Table, monitor_name
from cpmstream.suggest.frames import Column
from cpmstream.suggest.planning.plan import Plan


def incidents_table(plans: list[Plan]) -> Table:
    """It gives the monitors any label that they lack for it."""
    table = Table(
        "[incidents]",
        "Makes one incident of changes that belong together, and pages for the worst.",
    )
    table.set("pages_per_day", 2, "for everything above")
    for plan in plans:
        keyed = [each for each in plan.monitors if isinstance(each.settings.get("key"), list)]
        if keyed and (group := plan.group()):
            names = [_name(keyed[0], column) for column in group]
            table.set("group_by", names, "one thing that can fail")
            for other in plans:
                for name, column in zip(names, group, strict=True):
                    for monitor in other.monitors if other.frame.named(column.path) else ():
                        _label(monitor, name, column.path)
            break
    return table


def _names(monitor: Table) -> dict[str, str]:
    """The path of each of its labels."""
    config = build(MonitorConfig, monitor.settings)
    return dict(zip(Identity(config).label_names, config.key_paths, strict=False)) | config.labels


def _name(monitor: Table, column: Column) -> str:
    names = _names(monitor)
    fresh = monitor_name(column.called.rpartition(".")[2], names)
    return next((name for name, path in names.items() if path == column.path), fresh)


def _label(monitor: Table, name: str, path: str) -> None:
    """Alone in a key, `host.name` is the label `name`. Beside `disk.name` it is `host.name`."""
    if name not in _names(monitor):
        monitor.set("labels", monitor.settings.get("labels", {}) | {name: path})
