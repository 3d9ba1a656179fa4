"""What needs fits at several origins: evidence, calibration and the review of a forecast."""
