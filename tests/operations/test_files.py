"""`explain`, `check` and `replay --actions`, as commands on files."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from cpmstream.cli import app
from cpmstream.errors import UserError
from tests.monitors.feed import START
from tests.monitors.follow.test_limits import minute

CONFIG = """[incidents]
[[monitor]]
name = "temp"
key = "fridge"
value = "v"
time = "ts"
silence = "30m"
limit = { above = 8, for = "30m" }
"""
MUTE = {"action": "mute", "at": minute(290), "name": "repair", "for": "9h", "text": "Tür"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Of five fridges, one is warm from minute 300 to 400, and one stops at minute 500."""
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).normal(0, 0.2, (600, 5))
    rows = [
        f"{START + 60 * t},{name},{4 + noise[t, n] + 6 * (name == 'warm' and 300 <= t < 400):.2f}\n"
        for t in range(600)
        for n, name in enumerate(["well", "warm", "gone", "x", "y"])
        if name != "gone" or t < 500
    ]
    (tmp_path / "in.csv").write_text("".join(["ts,fridge,v\n", *rows]))
    (tmp_path / "c.toml").write_text(CONFIG)
    (tmp_path / "a.jsonl").write_text(json.dumps(MUTE))


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def explained(line):
    rows = run(f"explain c.toml --file in.csv {line}").stdout.replace("\n" + " " * 11, " ")
    return {row[2:11].strip(): row[11:] for row in rows.splitlines()[1:]}


def test_a_healthy_series():
    told = explained("well")
    assert told["State"] == "normal"
    assert told["Paging"] == "Nothing is unusual about it, so there is nothing to page for."
    mean, low, high = _figures(told["Usual"])
    assert (mean, low, high) == pytest.approx((4, 3.5, 4.5), abs=0.2)
    assert len(told["Chart"].split()[0]) == 64


def _figures(text):
    return [float(word.strip(",")) for word in text.split() if word[0].isdigit()]


def test_a_series_at_the_time_of_its_page_and_afterwards():
    then, after = explained(f"warm --at {minute(350)}"), explained("warm")
    assert "in breach of the limit above 8: beyond it since 2026-01-01 05:00 UTC" in then["State"]
    assert "paged at 2026-01-01 05:" in then["Paging"]
    assert "paged at 2026-01-01 05:" in after["Earlier"]
    assert "recovered" in after["Earlier"]


def test_a_silent_series_and_a_muted_one():
    assert explained("gone")["State"].startswith("silent since 2026-01-01 08:19 UTC")
    muted = explained("gone --actions a.jsonl")
    assert muted["Paging"].startswith("It is muted by 'repair' until 2026-01-01 13:50 UTC")
    assert muted["Events"] == "none"


@pytest.mark.parametrize(
    ("settings", "usual"),
    [
        ('value = "v"\npeers = true', "to follow its peers, by which it was last expected at "),
        ('value = "v"\ntransform = "log"', "about "),
        ('value = ["v"]\nevery = "2m"\nmethod = "none"\nsilence = "1h"', "nine in ten of its last"),
    ],
    ids=["peers", "log", "fields"],
)
def test_what_is_usual_is_told_in_the_units_of_the_readings(tmp_path, settings, usual):
    (tmp_path / "c.toml").write_text(CONFIG[: CONFIG.index("value")] + f'time = "ts"\n{settings}')
    told = explained("well")["Usual"]
    assert told.startswith(usual)
    assert _figures(told)[-1] == pytest.approx(4, abs=0.9)


def test_an_unknown_key():
    with pytest.raises(UserError, match="There is no series 'wel'"):
        explained("wel")


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_actions_that_are_wrong_are_rejected_with_their_line_and_stop_nothing(
    tmp_path, encoding, end
):
    at = {"at": minute(1)}
    wrong = {
        "It is not a JSON object": [],
        "action must be": at | {"action": "snooze"},
        "at is missing": {"action": "note", "text": "x"},
        "at = 'noon' is not a time": MUTE | {"at": "noon"},
        "for is missing": at | {"action": "mute", "name": "x"},
        'for is at most "31d"': MUTE | {"for": "32d"},
        "Remove url": MUTE | {"url": "https://a.example"},
        "where.a: 'like' is no operator": MUTE | {"where": {"a": {"like": "b"}}},
        "text takes up to 500": MUTE | {"text": "x" * 501},
        "An action takes up to 16,384 bytes": MUTE | {"text": "x" * 20_000},
        "url must begin": at | {"action": "note", "text": "x", "url": "javascript:alert(1)"},
        "No mute is named 'x'": at | {"action": "unmute", "name": "x"},
        "incident = 'x' is not an id": at | {"action": "ack", "incident": "x"},
        "No incident": {"action": "ack", "at": minute(9999), "incident": "0" * 16},
    }
    lines = [json.dumps(each, ensure_ascii=False) for each in [*wrong.values(), MUTE]]
    (tmp_path / "a.jsonl").write_bytes(end.join([*lines, "", ""]).encode(encoding))
    done = run("replay in.csv --config c.toml --incidents --actions a.jsonl")
    for number, reason in enumerate(wrong, 1):
        assert f"a.jsonl, line {number}: {reason}" in done.stderr
    assert f"Rejected {len(wrong)} actions" in done.stderr
    assert not done.stdout


def test_check_prints_the_next_three_windows_and_names_an_unknown_label(tmp_path):
    mute = (
        '[[mute]]\nname = "cleaning"\ncron = "0 2 * * SUN"\nfor = "3h"\ntimezone = "Asia/Tokyo"\n'
    )
    (tmp_path / "c.toml").write_text(CONFIG + mute)
    [line] = [each for each in run("check c.toml").stdout.splitlines() if "Mute cleaning" in each]
    assert line.count("02:00 JST to") == 3
    (tmp_path / "c.toml").write_text(CONFIG + mute + 'where = { frige = "a" }')
    with pytest.raises(
        UserError, match=r"mute 'cleaning': where has 'frige'.*Did you mean 'fridge'"
    ):
        run("check c.toml")
