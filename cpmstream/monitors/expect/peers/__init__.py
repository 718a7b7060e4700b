"""The level of each group of peers, which every partition works out from the same few readings.

`groups` names a reading's group. `candidates` picks, at a source partition, the readings that all
partitions need. `sample` keeps a sample of each group's members, `bins` gathers the sample's
readings by time, and `level` sums a bin up. `published` has the result.
"""
