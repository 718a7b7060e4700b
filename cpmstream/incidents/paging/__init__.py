"""Which incidents page: the rules, and the token bucket that they draw on."""
