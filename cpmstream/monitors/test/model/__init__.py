"""The default model: a change point model at several scales, judged against the series' own past.

`monitors/model_loop.py` is the place to start reading, and `constants` has every number.
"""
