"""Simulation of future death rates around a forecast, jointly for all populations."""
