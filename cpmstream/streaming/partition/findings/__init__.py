"""Carries the findings of all partitions to one, where they become incidents.

`sender` writes them in the transactions of their own partition. `incident_state` is the state of
the one that reads them. Its `processor` merges the blocks, sorts their findings in a
`reorder_buffer`, and gives them to the stage. `watermark` decides how far the stage's clock may go.
"""
