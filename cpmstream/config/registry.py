"""The `[registry]` table: where Schema Registry is."""

from urllib.parse import urlsplit

from cpmstream.config.section import Section
from cpmstream.errors import UserError


class RegistryConfig(Section, frozen=True, kw_only=True):
    url: str
    username: str | None = None
    password: str | None = None
    ca_file: str | None = None

    def __post_init__(self) -> None:
        try:
            address = urlsplit(self.url)
            valid = address.scheme in ("http", "https") and address.hostname and address.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise UserError('url is not an HTTP address. Write one such as "http://registry:8081".')
        if "@" in address.netloc:
            raise UserError("url holds a login, which logs would show. Set username and password.")
        if (self.username is None) != (self.password is None):
            raise UserError("username and password go together. Set both.")

    def __repr__(self) -> str:
        return f"RegistryConfig(url={self.url!r})"
