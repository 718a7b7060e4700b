from unicodedata import normalize

import pytest

from cpmstream.config import load_config
from cpmstream.errors import UserError

KAFKA = '[kafka]\nbrokers = ["a:9092", "b:9092"]\ngroup = "fleet"\n'
MONITOR = '[[monitor]]\nname = "température"\ntopic = "sensors"\n'
CLEAN = KAFKA + MONITOR + 'kind = "events"\nwindow = 64\ncondition = { above = 1 }\n'


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKERS", "a:9092, b:9092")
    monkeypatch.setenv("SIXTY", "6")
    monkeypatch.delenv("UNSET", raising=False)

    def load(content):
        path = tmp_path / "c.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path)

    return load


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "legacy comment": b"# in \xb0C\n" + CLEAN.encode(),
    "decomposed": normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "letter case": CLEAN.replace("events", "Events"),
    "quoted number": CLEAN.replace("64", '"64"'),
    "single brackets": CLEAN.replace("[[monitor]]", "[monitor]"),
    "variable in a number": CLEAN.replace("64", '"${SIXTY}4"'),
    "variable for a list": CLEAN.replace('["a:9092", "b:9092"]', '"${BROKERS}"'),
}


@pytest.mark.parametrize("name", SAVED)
def test_ordinary_variants_give_the_same_config(load, name):
    assert load(SAVED[name]) == load(CLEAN)


def test_a_doubled_dollar_is_the_text_itself(load):
    assert load(MONITOR + 'value = "$${UNSET}"').monitors[0].value == "${UNSET}"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            MONITOR + "arlo = 5",
            "monitor 'température': Unknown setting 'arlo'. Did you mean 'arl0'?",
        ),
        (MONITOR + 'Min-Change = "5%"', "Did you mean 'min_change'?"),
        (MONITOR + 'group = "g"', "It belongs under [kafka]."),
        ('kind = "metric"', "It belongs under [[monitor]] or [[notify]]."),
        (MONITOR.replace("monitor", "monitors"), "Did you mean 'monitor'?"),
        (MONITOR + 'kind = "gauge"', 'kind must be "arrivals", "events" or "metric", not "gauge".'),
        (MONITOR + "window = 1.5", "window must be a whole number, not 1.5."),
        (MONITOR + "arl0 = nan", "arl0 must be a number, not nan."),
        (MONITOR + "key = 5", 'key must be text in quotes or a list such as ["a", "b"].'),
        (MONITOR + 'where = "a = 1"', "where must be a table."),
        (MONITOR + "condition = { abov = 1 }", "'température', condition: Unknown setting 'abov'"),
        (MONITOR + 'season = "daily"', "monitor 'température': season = 'daily' is not a duration"),
        (MONITOR + '[[monitor]]\ntopic = "t"', "[[monitor]] 2: name is missing."),
        (MONITOR + MONITOR, "Two monitors are named 'température'"),
        ('monitor = "a"', "each under a line [[monitor]]"),
        ('[kafka]\ngroup = "g"', "[kafka]: brokers is missing. It must be a list"),
        (KAFKA + '[kafka.tls]\ncafile = "x"', "[kafka.tls]: Unknown setting 'cafile'"),
        (MONITOR + 'value = "${UNSET}"', "monitor.value needs the environment variable UNSET"),
        (MONITOR + 'value = "${A:-b}"', "Write ${NAME}"),
        ('name = "表示"\n'.encode("cp932"), "Save the config as UTF-8."),
        (MONITOR.encode("cp1252"), "Save the config as UTF-8."),
        (MONITOR + "kind = metric\n", "(at line 4, column 8). Put text in quotes."),
        (MONITOR + "season = 1d\n", "Put text in quotes."),
        (MONITOR + "kind = \u201cmetric\u201d\n", "curly quotes"),
        (MONITOR + 'kind\xa0= "metric"\n', "no-break"),
        (MONITOR + "repartition = False\n", "lower case"),
        (MONITOR + "arl0 = 100,000\n", "without commas"),
        (MONITOR + 'name = "b"\n', "given twice"),
        (KAFKA + 'data_dir = "C:\\state"\n', "single quotes"),
        ("[monitor]\n[monitor]\n", "double brackets"),
        ("kafka:\n  group: fleet\n", "not YAML"),
        ("a = " + "[" * 5000, "nested more than"),
        ("a" + ".a" * 30 + " = 1", "nested more than"),
        ("#" * 2**20 + "\n", "larger than"),
    ],
    ids=lambda item: str(item)[-40:],
)
def test_a_mistake_is_named_with_its_fix(load, content, message):
    with pytest.raises(UserError, match=r"c\.toml: ") as raised:
        load(content)
    assert message in str(raised.value)


@pytest.mark.parametrize(
    "content",
    [
        KAFKA + 'sasl = { mechanism = "PLAIN", username = "me", password = 31337 }',
        KAFKA + 'sasl = { mechanism = "PLAIN", username = "me", pasword = "31337" }',
        KAFKA + '[kafka.sasl]\npassword = "31337\n',
        KAFKA + 'sasl = "me:31337"',
        '[[notify]]\nkind = "chat"\nurl = ["https://chat/31337"]',
        '[[notify]]\nkind = "chat"\nurl = "https://chat"\nheaders = { Token = 31337 }',
        '[registry]\nurl = "http://r"\nusername = "me"\npassword = "${31337 x}"',
    ],
)
def test_no_message_shows_a_secret(load, content):
    with pytest.raises(UserError) as raised:
        load(content)
    assert "31337" not in str(raised.value).partition("c.toml")[2]


def test_a_missing_file(tmp_path):
    with pytest.raises(UserError, match=r"Cannot read the config .*gone\.toml: No such file"):
        load_config(tmp_path / "gone.toml")
