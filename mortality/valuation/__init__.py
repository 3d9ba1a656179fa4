"""Annuities, and the value and risk of a book of members."""
