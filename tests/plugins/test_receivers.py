import pytest

from cpmstream.alerts.receivers import plugin
from cpmstream.config import build
from cpmstream.config.notify import NotifyConfig
from cpmstream.errors import UserError
from tests.alerts.conftest import short_delays  # noqa: F401
from tests.alerts.delivery import Delivery, deliver, receiver
from tests.alerts.events import event
from tests.plugins.receivers import Blocking, Scripted, Stalling


def pager(**options):
    return receiver("pager", None, options={"token": "hunter2"} | options)


async def test_an_outage_loses_nothing_and_shows_no_secret(install, caplog):
    install("receiver", pager=Scripted)
    status = await deliver(pager(outages=2), *(event(key, key=key) for key in "abc"))
    assert (Scripted.sent, Scripted.closed) == ([["a", "b"], ["c"]], True)
    assert status.failed_requests == 2
    assert "the receiver 'pager' of the package acme raised ConnectionError" in caplog.text
    assert "hunter2" not in caplog.text


async def test_a_record_that_it_always_fails_on_costs_only_itself(install, caplog):
    install("receiver", pager=Scripted)
    async with Delivery(pager(poison="a"), [event(key, key=key) for key in "abc"]) as delivery:
        await delivery.run()
    assert [key for batch in Scripted.sent for key in batch] == ["b", "c"]
    assert delivery.status.given_up == 1
    assert "raised KeyError: 'runbook'" in caplog.text


async def test_one_that_blocks_is_an_outage_of_its_own(install, caplog, monkeypatch):
    install("receiver", pager=Stalling)
    monkeypatch.setattr(plugin, "TIMEOUT", 0.2)
    async with Delivery(pager(), [event("a", key="a")]) as delivery:
        await delivery.run(until=lambda: delivery.status.failed_requests)
        Stalling.answered.set()
        await delivery.run()
    assert Scripted.sent[-1] == ["a"]
    assert "'pager' of the package acme raised TimeoutError: it did not return" in caplog.text


def test_one_that_cannot_be_used_is_refused_at_the_start(install):
    install("receiver", pager=Scripted, blocking=Blocking)
    with pytest.raises(
        UserError, match=r"refuses its options: it raised ValueError: \*\*\* is not"
    ):
        pager(token="wrong-secret")
    with pytest.raises(UserError, match="send must be an `async def`"):
        receiver("blocking", None)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "pagr"}, "kind = 'pagr' is no receiver .* Did you mean 'pager'"),
        ({"kind": "pager", "url": "http://localhost"}, "takes options, and no url or headers"),
        ({"kind": "chat", "url": "http://localhost", "options": {"a": 1}}, "only to a plugin"),
    ],
)
def test_its_table_is_checked(install, settings, message):
    install("receiver", pager=Scripted)
    with pytest.raises(UserError, match=message):
        build(NotifyConfig, settings)
