"""Runs the followers and the web server of a config."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

from cpmstream.config import Config
from cpmstream.config.kafka import required
from cpmstream.console.follower import Follower
from cpmstream.console.lookups import Lookups, Name
from cpmstream.console.routes import Routes, Send
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.workers import count_workers
from cpmstream.kafka.actions import POLL_SECONDS, ActionFeed, publish
from cpmstream.kafka.connection import check_reachable, client_arguments
from cpmstream.kafka.reader import Reader, Unavailable
from cpmstream.oncall.actions import Action
from cpmstream.operations.explain import Wanted, checkpointed
from cpmstream.operations.standing import Standing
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
    topics = [kafka.actions_name, *(follower.topic for follower in followers)]
    reader = Reader(client_arguments(kafka), topics)
    feed = ActionFeed(reader, kafka, [monitor.topic for monitor in config.monitors])

    async def look_up(name: Name) -> list[Standing]:
        return await checkpointed(config, fleet.monitors[name[0]], Wanted.typed(*name[1:]))

    async def send(action: Action) -> None:
        await publish(config, action)
        await _hear(fleet, feed)

    fleet.lookups = Lookups(look_up)
    async with reader, serve(fleet, followers, bind, send):
        tasks = [asyncio.create_task(follower.run(reader)) for follower in followers]
        tasks.append(asyncio.create_task(_follow_actions(fleet, feed)))
        tasks.append(asyncio.create_task(count_workers(fleet, reader, kafka.group)))
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()


async def _follow_actions(fleet: Fleet, feed: ActionFeed) -> None:
    while True:
        await _hear(fleet, feed)
        await asyncio.sleep(POLL_SECONDS)


async def _hear(fleet: Fleet, feed: ActionFeed) -> None:
    with contextlib.suppress(Unavailable):  # the followers tell of an outage
        await feed.poll()
    fleet.hear(feed.entries)


@contextlib.asynccontextmanager
async def serve(
    fleet: Fleet, followers: list[Follower], bind: str, send: Send
) -> AsyncIterator[str]:
    """Serve on the running event loop, and give the URL. The history is gone afterwards."""
    routes, public = Routes(fleet, followers, send), fleet.config.console.url
    try:
        async with listen(
            bind,
            "--bind",
            probes=routes.probes,
            pages=routes.pages,
            forms=routes.forms,
            public_url=public,
        ) as url:
            log.info("The console is on %s", url)
            yield url
    finally:
        fleet.events.archive.clear()
        fleet.incidents.archive.clear()
