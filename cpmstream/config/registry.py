"""The `[registry]` table: where Schema Registry is."""

from cpmstream.config.section import Section


class RegistryConfig(Section, frozen=True, kw_only=True):
    url: str
