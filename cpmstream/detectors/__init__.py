"""The statistics, one family a file, and the engine that runs them."""
