import contextlib

import pytest

from cpmstream.config import MonitorConfig
from cpmstream.kafka import batches
from cpmstream.monitors import Monitor
from tests.streaming.fleet import CLOCKED, Fleet
from tests.streaming.secured import SecuredBroker


@pytest.fixture(scope="session")
def kernels():
    """Compiled here once, so that no test waits for a worker to compile them."""
    batches.warm_up()
    for settings in (CLOCKED, {"name": "e", "kind": "events"}, {"name": "a", "kind": "arrivals"}):
        Monitor(MonitorConfig(**settings), findings=True).warm_up()


@pytest.fixture
def fleet_of(broker, kernels, tmp_path):
    """Makes a `Fleet`, whose workers are killed, and logs shown, when the test ends."""
    with contextlib.ExitStack() as stack:

        def make(*monitors, on=broker, **options):
            return stack.enter_context(Fleet(on, tmp_path, monitors, **options))

        yield make


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    broker = SecuredBroker(tmp_path_factory.mktemp("secured"))
    yield broker.start()
    broker.kill()
