import time
from datetime import datetime

import pytest

from cpmstream.alerts.alertmanager import Alertmanager
from cpmstream.config import MonitorConfig
from cpmstream.config.notify import NotifyConfig
from tests.alerts.events import notice

DAY = 86_400


def receiver(url, monitors=(), **settings):
    return Alertmanager(NotifyConfig(kind="alertmanager", url=url, **settings), "fleet", monitors)


async def send(to, *notices):
    try:
        await to.send(notices)
    finally:
        await to.close()


def lifetime(alert):
    return datetime.fromisoformat(alert["endsAt"]).timestamp() - time.time()


async def test_a_change_is_one_alert_however_often_it_is_sent(alertmanager):
    key = 'pompe "é"\n<script>'
    to = receiver(alertmanager.url, labels={"severity": "page"}, resolve_after="1h")
    await send(to, notice(1, key=key), notice(1, key=key), notice(2, key=key))
    assert len(alertmanager.firing()) == 2
    [alert] = alertmanager.firing(event_id="1")
    assert alert["labels"] == {
        "alertname": "CpmstreamChange",
        "group": "fleet",
        "monitor": "temperature",
        "key": key,
        "aspect": "level",
        "direction": "up",
        "event_id": "1",
        "severity": "page",
    }
    assert alert["annotations"]["summary"] == f"change of {key}"
    assert alert["annotations"]["after_level"] == "68.9"
    assert alert["startsAt"] == "2026-03-01T10:14:50.000Z"
    assert 3400 < lifetime(alert) <= 3600


async def test_an_event_fires_whatever_its_own_time(alertmanager):
    times = ["0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z", None]
    notices = [notice(at, key="", detected_at=moment) for at, moment in enumerate(times)]
    await send(receiver(f"{alertmanager.url}/api/v2/alerts/"), *notices)
    assert len(alertmanager.firing()) == 3


@pytest.mark.parametrize("clock_ahead", [0, 30])
async def test_resumed_resolves_the_silence_of_its_series(alertmanager, monkeypatch, clock_ahead):
    now = time.time
    monkeypatch.setattr(time, "time", lambda: now() + clock_ahead)
    silences = [notice(0, "silence"), notice(1, "silence", "other")]
    await send(receiver(alertmanager.url), *silences, notice(2, "resumed"))
    [alert] = alertmanager.firing(alertname="CpmstreamSilence")
    assert alert["labels"]["key"] == "other"
    assert lifetime(alert) > 365 * DAY
    await send(receiver(alertmanager.url), notice(3, "silence"), notice(4, "resumed", "other"))
    assert [alert["labels"]["key"] for alert in alertmanager.firing()] == ["pump-17"]


async def test_a_silence_ends_when_its_series_expires(alertmanager):
    to = receiver(
        alertmanager.url, [MonitorConfig(name="temperature", silence="1d", expire_after="3d")]
    )
    fresh, expired = notice(0, "silence"), notice(1, "silence", "gone", age=3 * DAY)
    to.remember(fresh)
    to.remember(expired)
    assert list(to.reminders()) == [[fresh]]
    await send(to, fresh)
    assert lifetime(alertmanager.firing()[0]) == pytest.approx(2 * DAY, abs=200)
