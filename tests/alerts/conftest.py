import pytest

from cpmstream.alerts import feed, forwarder, outbox
from cpmstream.alerts.receivers import alertmanager as alerts
from cpmstream.alerts.receivers.pagerduty import PagerDuty
from cpmstream.alerts.receivers.webhooks import Chat
from tests.receivers import Alertmanager, Webhook


@pytest.fixture(params=["prometheus-alertmanager", "alertmanager"], ids=["debian", "current"])
def alertmanager_program(program, request):
    return program(request.param)


@pytest.fixture
def alertmanager(alertmanager_program, tmp_path):
    with Alertmanager(alertmanager_program, tmp_path) as server:
        yield server


@pytest.fixture
def webhook():
    with Webhook() as server:
        yield server


@pytest.fixture(autouse=True)
def short_delays(monkeypatch):
    """A test of the real delays calls `monkeypatch.undo()`."""
    monkeypatch.setattr(alerts, "CONFIRM_AFTER", 0.01)
    monkeypatch.setattr(Chat, "interval", 0.001)
    monkeypatch.setattr(PagerDuty, "interval", 0.001)
    monkeypatch.setattr(outbox, "FIRST_DELAY", 0.01)
    monkeypatch.setattr(outbox, "LONGEST_DELAY", 0.2)
    monkeypatch.setattr(forwarder, "REMIND_EVERY", 0.5)
    monkeypatch.setattr(feed, "SURVEY_EVERY", 0.5)
