"""Monitors inside the user's own process, with no broker: `Pipeline` and `scan`.

Both make `Chunk`s for replay's engine, as files and topics do.
"""
