import re

from cpmstream.config import load_config
from cpmstream.config.kafka import KafkaConfig
from cpmstream.streaming.partition import committer
from cpmstream.streaming.settings import OWN_SETTINGS
from tests.pages import DOCS, examples


def test_the_example_configs_load(tmp_path, monkeypatch):
    monkeypatch.setenv("KEY_PASSWORD", "one")
    monkeypatch.setenv("KAFKA_PASSWORD", "two")
    monkeypatch.setenv("CLIENT_SECRET", "three")
    configs = []
    for example in examples("kafka.md", "toml"):
        (tmp_path / "example.toml").write_text(example)
        configs.append(load_config(tmp_path / "example.toml"))
    assert configs[0].monitors[0].topic == "sensors"
    assert configs[1].kafka.sasl.password == "two"
    assert [each.kafka.sasl.mechanism for each in configs[2:]] == ["OAUTHBEARER", "AWS_MSK_IAM"]


def test_every_setting_is_documented():
    page = (DOCS / "kafka.md").read_text()
    reference = page.split("## Settings")[1].split("\n## ")[0]
    assert re.findall(r"^\| `(\w+)`", reference, re.M) == list(KafkaConfig.__struct_fields__)
    table = (DOCS / "faust.md").read_text().split("| In `App` |")[1].split("\n\n")[0]
    renamed = re.findall(r"`(\w+)`(?=.*\| `)", table)
    assert {*renamed, *OWN_SETTINGS, "group"} == set(KafkaConfig.__struct_fields__)


def test_the_commit_order_has_the_same_steps_in_the_code_and_the_docs():
    def steps(text):
        return re.findall(r"^(\d)\. \W*(\w+)", text, re.M)

    section = (DOCS / "production.md").read_text().split("## The commit order")[1].split("\n## ")[0]
    assert [number for number, _ in steps(section)] == list("123456789")
    assert steps(section) == steps(committer.__doc__)
