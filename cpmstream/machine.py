"""How much memory this process may take, given its machine, its container and its neighbours."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_LEAST = 64 * 10**6
_LEAST_RESERVE = 300 * 10**6

# The files of the limits and of their use, and what the counts of cached files start with.
# Past `memory.high` a process is not killed, but is slowed almost to a stop.
_VERSION_2 = (("memory.max", "memory.high"), "memory.current", "")
_VERSION_1 = (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_")
# In version 1, the tightest limit of the groups above, which a container may not see.
_INHERITED = "hierarchical_memory_limit"


class Pool(NamedTuple):
    total: int
    available: int


def allowance(held: int = 0) -> int:
    """The bytes that series may take, when they take `held` now.

    It goes by what is still available, so workers that share a machine never promise the same
    memory twice, and give some back when another program needs it.
    """
    import psutil  # which only a worker needs

    memory = psutil.virtual_memory()
    return share([Pool(memory.total, memory.available), *control_groups()], held)


def share(pools: list[Pool], held: int) -> int:
    """Leaves a quarter of each pool available, and takes at most half of the first."""
    spare = min(pool.available - max(pool.total // 4, _LEAST_RESERVE) for pool in pools)
    return max(min(held + spare, pools[0].total // 2), _LEAST)


def control_groups(root: Path = Path("/")) -> Iterator[Pool]:
    """The limits that Linux sets on this process, as it does for a container or a service."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, own = root / "sys/fs/cgroup" / controllers, Path(path.lstrip("/"))
        for group in (own, *own.parents):  # a container may see its own group as the top one
            if pool := _pool(mount / group, *(_VERSION_1 if controllers else _VERSION_2)):
                yield pool


def _pool(group: Path, limits: tuple[str, ...], use: str, prefix: str) -> Pool | None:
    try:
        used = int((group / use).read_text())
        counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
        cached = sum(int(counts.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
        written = [file.read_text() for name in limits if (file := group / name).exists()]
        written.append(counts.get(_INHERITED, "max"))
        total = min(int(limit) for limit in written if limit.strip() != "max")
    except (OSError, ValueError):  # no such group, or no limit
        return None
    return Pool(total, total - used + cached)
