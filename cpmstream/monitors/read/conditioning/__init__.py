"""From what a sensor sent to the points that a detector tests.

Each part is one compiled pass over a batch that rewrites `values` in place. It writes NaN for
an observation that is accepted, and so has an index, but gives the detector nothing to test.
"""
