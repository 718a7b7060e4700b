"""The tests of each kind of monitor, with their guards."""
