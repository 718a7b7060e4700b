"""Python objects as the documents that paths lead into."""

from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from cpmstream.formats.problems import Unusable

_KEPT = (bytes, date, datetime, Decimal)


def document(value: Any) -> Any:
    """Only dicts, lists and single values, whatever classes held them."""
    try:
        return _with_lists(msgspec.to_builtins(value, builtin_types=_KEPT, enc_hook=simpler))
    except RecursionError:
        raise Unusable("too_deep", "the record is nested too deeply, or holds itself") from None
    except (TypeError, ValueError) as error:
        raise Unusable("malformed", f"the record cannot be read: {error}") from None


def simpler(value: Any) -> Any:
    """msgspec's hook, for the classes that it does not know."""
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, datetime):  # pandas' Timestamp, or its NaT
        return datetime.combine(value.date(), value.timetz()) if value == value else None
    if type(value).__name__ == "NAType":  # pandas' NA
        return None
    if isinstance(value, Mapping):
        return dict(value)
    for kind in (str, int, float):
        if isinstance(value, kind):
            return kind(value)
    for method in ("__json__", "model_dump"):  # Faust's Records, and pydantic's models
        if hasattr(value, method):
            return getattr(value, method)()
    if hasattr(value, "__dict__"):
        return {name: item for name, item in vars(value).items() if not name.startswith("_")}
    raise TypeError(f"it holds a {type(value).__name__}, which is not data")


def _with_lists(node: Any) -> Any:
    if type(node) is dict:
        return {name: _with_lists(item) for name, item in node.items()}
    return list(map(_with_lists, node)) if type(node) in (list, tuple) else node
