"""`cpmstream`, with one fault: `python -m tests.streaming.faulty STEP:ACTION[:FILE] run ...`.

It strikes once, just after that step of the commit order. ACTION is `kill` or `pause` (a signal
to itself), `hang` (the step never ends) or `block` (the event loop stops). With FILE, it waits
until that exists. `standby:skip` is another fault: from then on, hot standbys apply nothing.
"""

import asyncio
import contextvars
import os
import signal
import sys
import time

from cpmstream.cli import main
from cpmstream.kafka.transactions import Transactions
from cpmstream.streaming.partition.committer import Committer
from cpmstream.streaming.partition.findings.incident_state import IncidentState
from cpmstream.streaming.partition.standby import Standby
from cpmstream.streaming.partition.storage.replica import Replica
from cpmstream.streaming.watched_topic import BatchChannel

# For each, the call that ends it and the kind of commit that it is in.
STEPS = {
    "fence": (Transactions, "fence", None),
    "recover": (Replica, "catch_up", None),
    "consume": (BatchChannel, "submit", None),
    "begin": (Transactions, "begin", "checkpoint"),
    "series": (Transactions, "write_state", "checkpoint"),
    "output": (Transactions, "write_output", "checkpoint"),
    "progress": (Transactions, "write_group_offset", "checkpoint"),
    "commit": (Transactions, "commit", "checkpoint"),
    "copy": (Replica, "catch_up", "checkpoint"),
    "publish-output": (Transactions, "write_output", "publish"),
    "publish-progress": (Transactions, "write_state", "publish"),
    "publish-commit": (Transactions, "commit", "publish"),
}
INCIDENT_STEPS = {
    "incident-state": (Transactions, "write_state", "incident"),
    "incident-output": (Transactions, "write_output", "incident"),
    "incident-progress": (Transactions, "write_group_offset", "incident"),
    "incident-commit": (Transactions, "commit", "incident"),
    "incident-copy": (Replica, "catch_up", "incident"),
}

_doing = contextvars.ContextVar("doing", default=None)


def stall_standbys(is_armed):
    advance = Standby._advance

    async def stalled(self, *arguments):
        return not is_armed() and await advance(self, *arguments)

    Standby._advance = stalled


def install(step, action, file="/"):
    if step == "standby":
        return stall_standbys(lambda: os.path.exists(file))
    owner, name, during = (STEPS | INCIDENT_STEPS)[step]
    original, armed = getattr(owner, name), [True]

    def noting(method, kind):
        async def noted(self, *arguments, **options):
            # One with nothing at stake would prove nothing.
            state = self.state
            at_stake = state.outbox.events if kind == "publish" else state.series.changed_bytes
            doing = kind if at_stake else "other"
            if isinstance(state, IncidentState) and state.outbox.messages:
                doing = "incident"
            token = _doing.set(doing)
            try:
                await method(self, *arguments, **options)
            finally:
                _doing.reset(token)

        return noted

    async def faulty(self, *arguments):
        result = await original(self, *arguments)
        if armed and _doing.get() == during and os.path.exists(file):
            armed.clear()
            print(f"Fault after {step}", flush=True)
            if action == "hang":
                await asyncio.Event().wait()
            if action == "block":
                time.sleep(3600)
            os.kill(os.getpid(), signal.SIGKILL if action == "kill" else signal.SIGSTOP)
        return result

    Committer.publish = noting(Committer.publish, "publish")
    Committer.checkpoint = noting(Committer.checkpoint, "checkpoint")
    Committer._checkpoint_in_background = noting(Committer._checkpoint_in_background, "checkpoint")
    setattr(owner, name, faulty)


if __name__ == "__main__":
    install(*sys.argv.pop(1).split(":"))
    main()
