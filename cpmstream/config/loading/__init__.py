"""Reads a TOML file, and checks settings against a section. It knows no section itself."""
