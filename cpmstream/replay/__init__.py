"""The monitors over recorded data: files, or the history of a topic.

`files` and `history` each give `Chunk`s of observations, and `engine` turns those into events.
"""
