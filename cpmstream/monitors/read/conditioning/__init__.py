"""From what a sensor sent to the points that a detector tests.

Each part is one compiled pass over a batch that rewrites `values` in place. It writes NaN for
an observation that is accepted, and so has an index, but gives the detector nothing to test.

Three steps keep a series' sampling interval in its stored state, and each counts other gaps.
`order` takes those between readings that are on time, over 16 of them, to tell a jump at once.
`budget` takes signed gaps over 1,024, since a rate of false alarms needs the long-run mean. The
model's `pace` is that of the points which reach it, which a transform may have thinned.
"""
