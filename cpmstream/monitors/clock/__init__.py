"""A partition's event time, and one order for several partitions. See docs/event-time.md."""
