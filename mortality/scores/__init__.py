"""Evaluation of forecasts: metrics, league tables and plausibility checks."""
