"""Run it with `pytest agents`. It needs pytest-asyncio, and no broker."""

import random
from unittest.mock import AsyncMock, patch

import pytest

from agents import Reading, app, monitors, page

START = 1_700_000_000


@pytest.mark.asyncio
async def test_a_warm_fridge_pages_once_and_then_ends() -> None:
    chance = random.Random(0)
    readings = [
        ("fridge-7", Reading(chance.gauss(12 if 3000 <= n < 3120 else 4, 0.3)), START + 60 * n)
        for n in range(3600)
    ]
    pipeline = monitors.pipeline()
    records = pipeline.process(readings, topic="sensors") + pipeline.finish()

    app.finalize()
    with patch("agents.send_page", AsyncMock()) as send_page:
        async with page.test_context() as agent:
            for record in records:
                if record["type"] == "incident":
                    await agent.put(record)

    first, last = (call.args[0] for call in send_page.await_args_list)
    assert first.startswith("Page: temperature of fridge-7")
    assert last.startswith("Over: ")
