"""One plugin of each kind. `pyproject.toml` gives them their names."""
