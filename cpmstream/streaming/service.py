"""`cpmstream run`: one worker process, from a config to its exit status."""

import asyncio
import contextlib
import errno
import fcntl
import gc
import logging
import os
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from cpmstream.config import Config
from cpmstream.config.kafka import WebConfig, required
from cpmstream.embedded.setup import Setup
from cpmstream.errors import UserError
from cpmstream.kafka.connection import CONNECT_SECONDS
from cpmstream.streaming.app import App
from cpmstream.streaming.app_status import AppStatus
from cpmstream.streaming.health import web
from cpmstream.streaming.partition.storage.database import folder_failure
from cpmstream.streaming.settings import folder_of

logger = logging.getLogger(__name__)

_LEAVE_SECONDS = 5.0


def run_until_signalled(config: Config, data_dir: Path | None, bind: str | None) -> None:
    """Until SIGTERM or SIGINT. `data_dir` and `bind` take the place of the config's."""
    kafka = required(config.kafka)
    if not config.monitors:
        raise UserError("There is nothing to watch. Add a [[monitor]] table.")
    if bind is not None:
        config = msgspec.structs.replace(config, web=WebConfig(bind=bind))
    folder = folder_of(kafka, data_dir)
    with _locked(folder):
        try:
            asyncio.run(_serve(config, folder))
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EMFILE):
                raise
            raise folder_failure(Path(error.filename or folder), str(error.strerror)) from None


def _make_app(config: Config, folder: Path) -> App:
    return App.from_config(
        Setup(config, {}),
        datadir=folder,
        health_bind=None,  # It is served from before the start.
        producer_request_timeout=CONNECT_SECONDS,  # it sends nothing, but a start waits for it
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )


async def _serve(config: Config, folder: Path) -> None:
    app = _make_app(config, folder)
    status, stopping = AppStatus(app.cpmstream), asyncio.Event()

    @app.on_partitions_revoked.connect
    async def freeze(*_: Any, **__: Any) -> None:
        # Faust collects garbage for each table in each rebalance, which would walk all of numba.
        if app.rebalancing_count == 1:
            gc.freeze()

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    async with web.serve(status, config.web.bind):
        starting = asyncio.create_task(app.start())
        failure = None
        while not (stopping.is_set() or failure):
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), 0.5)
            status.sample()
            failure = app.crash_reason or (starting.exception() if starting.done() else None)
        await _stop(app, starting, failure)
    if failure:
        raise failure


async def _stop(app: App, starting: asyncio.Task[None], failure: BaseException | None) -> None:
    if runtime := app.cpmstream.runtime:
        logger.info("Stopping")
        await runtime.stop()
        logger.info("Leaving the group")

    def give_up() -> None:
        logger.warning("Exiting without waiting any longer to leave the group")
        if failure:
            logger.error("Stopped by %s", failure)
        os._exit(2 if isinstance(failure, UserError) else 1 if failure else 0)

    # All is committed by now. Faust's consumer thread would keep the process alive in an outage.
    deadline = threading.Timer(_LEAVE_SECONDS, give_up)
    deadline.daemon = True
    deadline.start()
    starting.cancel()
    await app.stop()


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "lock").open("w")
    except OSError as error:
        raise UserError(
            f"Cannot write in {folder}: {error.strerror}. Change data_dir in [kafka]."
        ) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(
                f"Another worker is using {folder}. Give each worker its own --data-dir and --bind."
            ) from None
        yield
