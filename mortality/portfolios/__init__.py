"""Portfolios, such as a pension fund, whose forecast is a ratio to that of a reference country."""
