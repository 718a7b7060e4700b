"""Step 4: is the series away, back, or at a new normal? Events and findings say so."""
