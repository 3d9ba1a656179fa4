"""Prediction intervals and correlations, calibrated on the errors of earlier forecasts."""
