"""Charts and pages: the report of a replay, and the status page of a worker."""
