"""The report's main charts as Plotly figures, for a notebook.

Each function takes a `source`: a fit, results from `run` or `open_results`, or a results folder. `country`
and `sex` may be omitted where there is only one. With a run's results, the default model is the one that
the report leads with. Any warnings about the fit appear in the chart's subtitle.

Display a figure with `figure.show()`, or save it with `figure.write_html(path)`.
"""

from mortality.plot.fits import parameters, residuals
from mortality.plot.forecasts import age_curve, life_expectancy, rates
from mortality.plot.improvement_map import improvements
from mortality.plot.ranking import league

__all__ = ["age_curve", "improvements", "league", "life_expectancy", "parameters", "rates", "residuals"]
