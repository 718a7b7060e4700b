"""The default model: a change point model at several scales, judged against the series' own past.

`loop` is the place to start reading, and `constants` has every number.
"""
