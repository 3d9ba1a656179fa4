"""What all models share between a fit and a forecast: time series, jump-off, errors and paths."""
