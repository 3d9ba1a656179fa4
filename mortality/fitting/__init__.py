"""Fitting models to populations, unit by unit, and checking the forecasts that result."""
