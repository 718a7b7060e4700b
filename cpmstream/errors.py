"""The error for mistakes that a user can fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(ValueError):
    """Its message names the cause and the fix. Commands print it and exit with status 2."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or lists them if none is near."""
    names = sorted(known)
    nearest = get_close_matches(name.lower(), names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."


def raised(error: BaseException, text: str | None = None) -> str:
    """What a user's own code raised, to follow that code's name in a message."""
    text = " ".join((str(error) if text is None else text)[:200].split())
    return f"raised {type(error).__name__}" + (f": {text}" if text else "")
