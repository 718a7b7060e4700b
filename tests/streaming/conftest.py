import contextlib

import pytest

from tests.streaming.fleet import Fleet


@pytest.fixture
def fleet_of(broker, tmp_path):
    """Makes a `Fleet`, whose workers are killed, and logs shown, when the test ends."""
    with contextlib.ExitStack() as stack:

        def make(*monitors, on=broker, **options):
            return stack.enter_context(Fleet(on, tmp_path, monitors, **options))

        yield make
