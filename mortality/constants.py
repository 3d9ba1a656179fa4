"""The few values that every layer shares. It imports nothing, so the command line starts at once."""

QUANTILES = (0.025, 0.1, 0.9, 0.975)
PANDEMIC_YEARS = (2020, 2021, 2022)
RECOMMENDED_MODEL = "blend"
