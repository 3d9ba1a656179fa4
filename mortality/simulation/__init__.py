"""Simulating future rates around a forecast, jointly for all populations."""
