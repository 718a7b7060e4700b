"""A partition's event time, and one order for several partitions.

A time can be wrong only against a reference, and each reference has one judge:

- The fleet's event time: `series_clock`. `quorum` moves the fleet's clock by that judgment, and
  `own_time` tells a gap from a jump by it.
- The Kafka timestamps that follow: `order`. It runs before keys and event times are decoded.
- The series' own earlier times, since a monitor without `silence` or a window keeps no clock:
  `read/conditioning/order.py` for readings, and `gaps.py` for arrivals, which have no usual gap and
  no values to tell a repeat by. A window has its own limits, as it cannot open an interval again.
- The wall clock, which only a worker has: `streaming/partition/findings/watermark.py`.
  `embedded/watermark.py` stands in for it in a `Pipeline`.

`merge` orders partitions by time, for repartitioned rows, findings and `replay` alike, and
`barrier` bounds how long it waits for one. `idle_timer` counts the time in which a partition's
clock stands still.
"""
