import tomllib

import pytest

from cpmstream.config.loading.toml_file import MAX_DEPTH, read_toml
from cpmstream.errors import UserError

LONG = "a" + ".a" * 30_000
# Each would hide the key that follows it from a scan that mistook where a string ends.
STRINGS = [
    '"#"',
    '"\'"',
    "'\"'",
    r'"\""',
    r'"\\"',
    r"'\'",
    '""',
    '""""a""""',
    '"""a"""""',
    r'"""\""" """',
    '"""\\\n\'\'\'"""',
    "''''a'''''",
    "'''\n\"\"\"\\'''",
]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "c.toml").write_text(text)
        return read_toml(tmp_path / "c.toml")

    return read


@pytest.mark.parametrize(
    "text",
    [
        f"{LONG} = 1",
        f"[{LONG}]",
        f"[[{LONG}]]",
        f"x = [{{ y = 1, {LONG} = 1 }}]",
        LONG.replace(".", " \t. ") + " = 1",
        LONG.replace("a", '"a b"') + " = 1",
        LONG.replace("a", "''") + " = 1",
        LONG.replace("a", "1") + " = 1",
        f'# """\n{LONG} = 1',
        *(f"x = {{ y = {string}, {LONG} = 1 }}" for string in STRINGS),
    ],
    ids=lambda text: text[:30],
)
def test_a_long_key_is_refused_before_it_is_parsed(read, monkeypatch, text):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(UserError, match="nested more than 20 deep"):
        read(text)


def test_very_many_deep_keys_are_refused_before_they_are_parsed(read, monkeypatch):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(UserError, match="more than 100,000 parts"):
        read("".join(f"k{number}{'.a' * 19} = 1\n" for number in range(6000)))


@pytest.mark.parametrize(
    "text",
    [
        "x = " + "{ a = " * 5000 + "1" + " }" * 5000,
        f"[a{'.a' * 10}]\na{'.a' * 10} = 1",
        f"x = {{ a{'.a' * 10} = {{ a{'.a' * 10} = 1 }} }}",
    ],
    ids=["inline tables", "header and key", "inline keys"],
)
def test_depth_adds_up(read, text):
    with pytest.raises(UserError, match="nested more than 20 deep"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "a" + ".a" * (MAX_DEPTH - 1) + " = 1.5",
        f"x = 1 # {LONG}",
        f'"{LONG}" = 1',
        f"x = [{'1.5, ' * 100}10:14:00.5]",
        f'x = """\n{LONG} = 1\n"""',
        f"x = '''\n[{LONG}]\n'''",
        *(f"x = [{string}, '{LONG}', \"{LONG}\"]" for string in STRINGS),
    ],
    ids=lambda text: text[:30],
)
def test_other_dots_are_not_depth(read, text):
    assert read(text) == tomllib.loads(text)
