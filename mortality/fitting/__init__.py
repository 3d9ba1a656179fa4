"""Fitting models to populations, unit by unit, and checking the forecasts that result.

A unit is one fit of one model to one group of populations.
"""
