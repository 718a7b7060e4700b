"""The `[console]` table."""

import re

from cpmstream.config.section import Section
from cpmstream.errors import UserError

# It is written into messages that many people read, and a path is added to its end.
_PUBLIC_URL = re.compile(
    r"https?://(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:\d{1,5})?(/([\w.~/-]|%[0-9A-Fa-f]{2})*)?", re.ASCII
)
_LONGEST_URL = 500
_SHORTEST_TOKEN = 16


class ConsoleConfig(Section, frozen=True, kw_only=True):
    url: str | None = None
    """Where people reach the console. Alerts and chat messages link to it."""
    token: str | None = None
    """Whoever gives it may act."""
    user_header: str | None = None
    """In its place: the header in which a trusted proxy names the user."""

    def __repr__(self) -> str:
        return f"ConsoleConfig(url={self.url!r})"

    @property
    def writes(self) -> bool:
        return bool(self.token or self.user_header)

    def __post_init__(self) -> None:
        if self.token is not None and self.user_header is not None:
            raise UserError("Set either token or user_header, not both.")
        if self.token is not None and not re.fullmatch(
            rf"[!-~]{{{_SHORTEST_TOKEN},500}}", self.token.strip()
        ):
            raise UserError(
                f"token must be {_SHORTEST_TOKEN} to 500 ASCII characters, with no spaces. "
                'Write token = "${CONSOLE_TOKEN}".'
            )
        if self.user_header is not None and not re.fullmatch(
            r"[\w-]{1,100}", self.user_header, re.ASCII
        ):
            raise UserError('user_header must name a header, such as "X-Forwarded-User".')
        if self.url is None:
            return
        if len(self.url) > _LONGEST_URL or not _PUBLIC_URL.fullmatch(self.url):
            raise UserError(
                'url must be the address of the console, such as "https://changes.example.com": '
                f"up to {_LONGEST_URL} ASCII characters, with no login, query or fragment."
            )
