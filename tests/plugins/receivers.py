"""A receiver that fails when it is told to, and one that breaks its contract."""

import threading


class Scripted:
    batch = 2

    def __init__(self, token, outages=0, poison=None):
        if token.startswith("wrong"):
            raise ValueError(f"{token} is not a token")
        self.token, self.outages, self.poison = token, outages, poison
        Scripted.sent, Scripted.closed = [], False

    async def send(self, records):
        if self.outages:
            self.outages -= 1
            raise ConnectionError(f"no answer for {self.token}")
        if any(record["key"] == self.poison for record in records):
            raise KeyError("runbook")
        Scripted.sent.append([record["key"] for record in records])

    async def close(self):
        Scripted.closed = True


class Stalling(Scripted):
    """It blocks its event loop, as a client that is not async would."""

    answered = threading.Event()

    async def send(self, records):
        self.answered.wait()
        await super().send(records)


class Blocking:
    def send(self, records):
        pass
