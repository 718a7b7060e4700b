"""How kernels are compiled and cached. Every numba flag of the project is here.

`fastmath` stays off, so that no stored value depends on the CPU or on the size of a batch.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.types import unliteral

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parent
_IMPORT = re.compile(r"^from cpmstream((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: F) -> F:
    """Compile a function that Python calls or that allocates, and cache it on disk."""
    return _compile(function)


def step(function: F) -> F:
    """Compile a hot function that allocates nothing, without reference counting.

    Counting references to array arguments and slices costs more than most steps themselves.
    A step cannot return an array.
    """
    return _compile(function, _nrt=False)


def _compile(function: F, **flags: Any) -> F:
    flags |= {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**flags)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    # numba checks only a kernel's own file, so after an upgrade it would keep running the old
    # code of the kernels that it calls. Stamp the cache with everything that the file imports.
    compiled._cache._cache_file._source_stamp = _stamp(Path(function.__code__.co_filename))
    # numba would also compile a function again for each constant that it is ever passed.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return cast(F, compiled)


@cache
def _stamp(source: Path) -> str:
    seen, pending = set(), [source]
    while pending:
        path = pending.pop()
        if path not in seen:
            seen.add(path)
            pending.extend(_imports(path))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(seen))).hexdigest()


@cache
def _imports(source: Path) -> list[Path]:
    """The modules of this package that `source` imports from."""
    candidates = []
    for module, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        base = _ROOT.joinpath(*module.split("."))
        candidates.append(base.with_suffix(".py"))
        candidates.extend(base / f"{name}.py" for name in re.findall(r"\w+", names))
    return [path for path in candidates if path.is_file()]
