"""`cpmstream init`: from a sample of a topic or of files to a config.

`sources` gives a `Sample`, and `walk` lays its records out as `frames`. `guesses` finds their time,
series and fields, and `proposal` plans monitors for `readings` or for `logs`. `draft` writes each
candidate down, `check` reads the sample with it, and `trial` tells what the chosen one raises.
"""
