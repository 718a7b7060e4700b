"""A method that keeps its contract, and some that break it."""

import contextlib
import struct
import time


class Jump:
    """Alarms at the third point in a row that is far from the first that it saw."""

    def __init__(self, size=10):
        self.size, self.first, self.run = size, float("nan"), 0

    def update(self, value):
        self.first = value if self.first != self.first else self.first
        self.run = self.run + 1 if abs(value - self.first) > self.size else 0
        return 3 if self.run == 3 else None

    def to_bytes(self):
        return struct.pack("<dq", self.first, self.run)

    def restore(self, data):
        self.first, self.run = struct.unpack_from("<dq", data)


class Raising(Jump):
    def update(self, value):
        return super().update(value) if value != 666 else 1 / 0


class Exiting(Jump):
    def update(self, value):
        if value == 666:
            raise SystemExit(1)
        return super().update(value)


class Hanging(Jump):
    def update(self, value):
        while value == 666:
            with contextlib.suppress(Exception):
                time.sleep(1000)
        return super().update(value)


class Swelling(Jump):
    def update(self, value):
        self.last = value
        return super().update(value)

    def to_bytes(self):
        return super().to_bytes() + bytes(5000 * (self.last == 666))


class Boolean(Jump):
    def update(self, value):
        return True if value == 666 else super().update(value)


class Forgetful(Jump):
    def restore(self, data):
        self.first = struct.unpack_from("<d", data)[0]


class Stateless:
    def update(self, value):
        return None
