"""Step 3: did the residual change, and when? `model/` is the default, and `plain/` the papers'."""
