"""Populations that are forecast as a ratio to another: portfolios to their references, and parts to their wholes."""
