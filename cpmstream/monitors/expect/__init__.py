"""What a reading should have been, by `given` and `peers`. The tracker tests what is left over."""
