"""Follows a method that is given its baseline, so that one change is one event."""
