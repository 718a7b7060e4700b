"""Step 1: from what a sensor sent to the points that are tested."""
