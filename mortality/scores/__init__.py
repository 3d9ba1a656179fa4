"""Judging forecasts: metrics, league tables and plausibility."""
