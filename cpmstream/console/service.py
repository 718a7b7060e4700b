"""Runs the followers and the web server of a config."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

from cpmstream.config import Config
from cpmstream.config.kafka import required
from cpmstream.console.follower import Follower
from cpmstream.console.routes import Routes
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.workers import count_workers
from cpmstream.kafka.connection import check_reachable, client_arguments
from cpmstream.kafka.reader import Reader
from cpmstream.web import listen

log = logging.getLogger(__name__)


async def run(config: Config, bind: str) -> None:
    """Serve until cancelled."""
    kafka, fleet = required(config.kafka), Fleet(config)
    followers = [Follower(kafka.output_name, fleet.events.archive, fleet.events.entry)]
    if config.incidents:
        incidents = fleet.incidents
        followers.append(Follower(kafka.incidents_name, incidents.archive, incidents.entry))
    await check_reachable(kafka)
    topics = [follower.topic for follower in followers]
    async with serve(fleet, followers, bind), Reader(client_arguments(kafka), topics) as reader:
        tasks = [asyncio.create_task(follower.run(reader)) for follower in followers]
        tasks.append(asyncio.create_task(count_workers(fleet, reader, kafka.group)))
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()


@contextlib.asynccontextmanager
async def serve(fleet: Fleet, followers: list[Follower], bind: str) -> AsyncIterator[str]:
    """Serve on the running event loop, and give the URL. The history is gone afterwards."""
    routes, public = Routes(fleet, followers), fleet.config.console.url
    try:
        async with listen(
            bind, "--bind", probes=routes.probes, pages=routes.pages, public_url=public
        ) as url:
            log.info("The console is on %s", url)
            yield url
    finally:
        fleet.events.archive.clear()
        fleet.incidents.archive.clear()
