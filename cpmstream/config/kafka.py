"""The `[kafka]` and `[web]` tables."""

from cpmstream.config.section import Duration, Section


class KafkaConfig(Section, frozen=True, kw_only=True):
    brokers: list[str]
    group: str
    output_topic: str | None = None
    rejected_topic: str | None = None
    data_dir: str = "state"
    checkpoint_every: Duration = "30s"
    session_timeout: Duration = "45s"


class WebConfig(Section, frozen=True, kw_only=True):
    bind: str = "127.0.0.1:6066"
