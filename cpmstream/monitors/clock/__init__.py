"""A partition's event time, and one order for several partitions.

A time can be wrong against three references, and one module judges each:

- `series_clock`: a series' event time, against its fleet's. `quorum` moves the fleet's clock by
  that judgment, and `own_time` tells a gap from a jump by it.
- `order`: a Kafka timestamp, against the records that follow it. It knows no keys or event times.
- The wall clock, which a replay lacks, so only a worker's incident stage is judged against it.

`merge` orders partitions by time, and `barrier` bounds how long it waits for one. `idle_timer`
counts the time in which a partition's clock stands still.
"""
