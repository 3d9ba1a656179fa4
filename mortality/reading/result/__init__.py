"""Assemble the blocks into the panel, and check their values."""
