"""The `[registry]` table: where Schema Registry is, and how to be let in."""

import re
from urllib.parse import urlsplit

from cpmstream.config.section import Section, is_http
from cpmstream.errors import UserError

_CONTEXT = re.compile(r"[^\s:/]+")
_HEADER_NAME = re.compile(r"[\w-]+", re.ASCII)


class RegistryConfig(Section, frozen=True, kw_only=True):
    url: str
    context: str | None = None
    username: str | None = None
    password: str | None = None
    token: str | None = None
    token_file: str | None = None
    headers: dict[str, str] = {}  # noqa: RUF012 (msgspec copies it)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password: str | None = None
    proxy: str | None = None

    def __post_init__(self) -> None:
        if not is_http(self.url):
            raise UserError('url is not an HTTP address. Write one such as "http://registry:8081".')
        if "@" in urlsplit(self.url).netloc:
            raise UserError("url holds a login, which logs would show. Set username and password.")
        if self.proxy is not None and not is_http(self.proxy):
            raise UserError('proxy is not an HTTP address. Write one such as "http://proxy:3128".')
        if self.context is not None and not _CONTEXT.fullmatch(self.context):
            raise UserError('context is not the name of one. Write one such as ".staging".')
        if self.key_file and not self.cert_file:
            raise UserError("key_file needs cert_file, the certificate that goes with the key.")
        self._check_login()

    def __repr__(self) -> str:
        return f"RegistryConfig(url={self.url!r})"

    def _check_login(self) -> None:
        if (self.username is None) != (self.password is None):
            raise UserError("username and password go together. Set both.")
        if sum(each is not None for each in (self.username, self.token, self.token_file)) > 1:
            raise UserError("Set only one of username, token and token_file.")
        if self.token is not None and not (self.token.strip() and self.token.strip().isprintable()):
            raise UserError("token must be one line of text.")
        for name, text in self.headers.items():
            if not (_HEADER_NAME.fullmatch(name) and text.isprintable()):
                raise UserError(f"headers: {name!r:.60} needs a plain name and one line of text.")
