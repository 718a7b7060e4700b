"""`cpmstream`, with one fault: `python -m tests.streaming.faulty STEP:ACTION run ...`.

It strikes once, just after that step of the commit order. ACTION is `kill` or `pause` (a signal
to itself), `hang` (the step never ends) or `block` (the event loop stops).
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


def install(step, action):
    owner, name, during = (STEPS | INCIDENT_STEPS)[step]
    commit, original, armed = Committer.commit, getattr(owner, name), [True]

    async def noting_commit(self, *, checkpoint, **options):
        # One with nothing at stake would prove nothing.
        at_stake = self.state.series.changed_bytes if checkpoint else self.state.outbox.events
        doing = ("checkpoint" if checkpoint else "publish") if at_stake else "other"
        if isinstance(self.state, IncidentState) and self.state.outbox.messages:
            doing = "incident"
        token = _doing.set(doing)
        try:
            await commit(self, checkpoint=checkpoint, **options)
        finally:
            _doing.reset(token)

    async def faulty(self, *arguments):
        result = await original(self, *arguments)
        if armed and _doing.get() == during:
            armed.clear()
            print(f"Fault after {step}", flush=True)
            if action == "hang":
                await asyncio.Event().wait()
            if action == "block":
                time.sleep(3600)
            os.kill(os.getpid(), signal.SIGKILL if action == "kill" else signal.SIGSTOP)
        return result

    Committer.commit = noting_commit
    setattr(owner, name, faulty)


if __name__ == "__main__":
    install(*sys.argv.pop(1).split(":"))
    main()
