"""Deciding which run is the latest: the gate before publication, and promotion by hand. See docs/checks.md."""
