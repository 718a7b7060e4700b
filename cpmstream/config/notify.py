"""The `[[notify]]` tables: where `cpmstream notify` sends events."""

from cpmstream.config.section import Section


class NotifyConfig(Section, frozen=True, kw_only=True):
    url: str
