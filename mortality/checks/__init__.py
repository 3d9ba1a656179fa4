"""Checks of the data, and of the levels that a forecast reaches. docs/checks.md gives the limits and their reasons."""
