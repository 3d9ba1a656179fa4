"""The report's main charts as Plotly figures, for a notebook.

`source` is a fit, stored results from `open_results`, or a results folder. `country` and `sex` can be left
out where there is only one. With stored results, the default model is the one that the report leads with.
"""

from mortality.plot.fits import parameters, residuals
from mortality.plot.forecasts import age_curve, life_expectancy, rates
from mortality.plot.heat import improvements
from mortality.plot.ranking import league

__all__ = ["age_curve", "improvements", "league", "life_expectancy", "parameters", "rates", "residuals"]
