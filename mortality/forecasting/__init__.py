"""The forecasting steps that all models share: time-series models, the jump-off and the forecast error."""
