"""Whether any worker runs. Its topics cannot tell, since a healthy fleet publishes nothing."""

import asyncio
import logging

from cpmstream.console.views.fleet import Fleet
from cpmstream.errors import UserError
from cpmstream.kafka.reader import Reader, Unavailable

log = logging.getLogger(__name__)

_EVERY_SECONDS, _ANSWER_SECONDS = 2, 10
_REFUSED_SECONDS = 300  # since brokers log each refusal


async def count_workers(fleet: Fleet, reader: Reader, group: str) -> None:
    """Keep `fleet.workers` up to date, until cancelled."""
    while True:
        pause = _EVERY_SECONDS
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                fleet.workers = await reader.group_size(group)
        except (Unavailable, TimeoutError):
            fleet.workers = None
        except UserError as error:
            log.warning("The console cannot tell whether workers run. %s", error)
            fleet.workers, pause = None, _REFUSED_SECONDS
        await asyncio.sleep(pause)
