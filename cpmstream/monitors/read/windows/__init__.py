"""`every` and `lateness`: records wait in their series' state until their time has passed."""
