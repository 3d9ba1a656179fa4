"""Scenario sets from a stored run, with no refit. docs/scenarios.md describes them."""
