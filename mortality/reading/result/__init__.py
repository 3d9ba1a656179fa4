"""Assemble the blocks (each one quantity for one population) into the panel, and check their values."""
