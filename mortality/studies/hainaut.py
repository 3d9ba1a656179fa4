"""Hainaut's neural analyzer against Lee-Carter's variants, for France, the UK and the USA.

The labels are the paper's. "NN 3-2-3" is an autoencoder with 3, 2 and 3 neurons in its layers, and "LC COH" is
Lee-Carter with a cohort effect.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from mortality.lifetables import life_table
from mortality.studies.protocol import FindingCounts, Protocol, StudyInputs, StudyTable, paired_columns
from mortality.studies.samples import national_sample, require_labels
from mortality.studies.trials import Design, ResultLookup, Split, TrialResult

_ORIGIN = 2000
_LOOKBACK = 31  # the random walks are fitted to 1970-2000
# The name, the last test year and the paper's tables.
_COUNTRIES = {
    "FRATNP": ("France", 2014, "2, 4, 5 and 7"),
    "GBR_NP": ("UK", 2013, "12 and 13"),
    "USA": ("USA", 2015, "14 and 15"),
}
_LINEAR: dict[str, tuple[str, dict[str, Any]]] = {
    **{f"LC SVD {factors}": ("lc_svd", {"factors": factors}) for factors in (1, 2, 3)},
    "LC GLM": ("lc_gaussian", {}),
    "LC COH": ("rh", {"cohort_loading": "free", "cohort_trend": "shrunk"}),
}
# The paper's sums of squared errors, of the fit and of the forecast, for each country that has the model.
_PAPER_ERRORS = {
    "LC SVD 1": ((152.50, 38.37), (131.4, 27.43), (81.69, 15.61)),
    "LC SVD 2": ((139.35, 38.89), (114.08, 26.90), (76.02, 19.31)),
    "LC SVD 3": ((134.61, 38.50), (111.18, 26.68), (73.18, 21.26)),
    "LC GLM": ((29.31, 11.68), (32.85, 11.68), (12.26, 10.73)),
    "LC COH": ((10.78, 17.65), (8.946, 13.38), (6.23, 25.73)),
    "NN 3-2-3": ((15.04, 8.17), (15.16, 12.83), (8.19, 11.86)),
    "NN 4-2-4": ((13.37, 9.60), (11.01, 13.13), (6.55, 13.58)),
    "NN 5-2-5": ((12.64, 10.84), (10.09, 14.18), (6.40, 14.75)),
    "NN 6-2-6": ((12.18, 14.20),),
    "NN 7-2-7": ((12.15, 16.51),),
    "NN 8-2-8": ((11.97, 16.62),),
    "NN 3-3-3": ((14.83, 9.09),),
    "NN 4-3-4": ((12.64, 9.71), (9.04, 13.54), (5.61, 15.28)),
    "NN 5-3-5": ((11.85, 10.57), (7.74, 14.38), (5.46, 16.62)),
    "NN 6-3-6": ((11.56, 10.81), (7.79, 14.55), (4.75, 18.87)),
    "NN 7-3-7": ((10.68, 14.24),),
    "NN 8-3-8": ((9.71, 17.43),),
}
_AGES = (20, 40, 60, 80)
_LAST_EXPECTANCY_YEAR = 2100
# Life expectancy at those ages in the paper's Tables 9-11. The observed ones follow from its spreads.
_PAPER_EXPECTANCY = {
    "Observed": {
        2001: (60.383, 41.265, 23.679, 9.006),
        2005: (61.362, 42.108, 24.392, 9.385),
        2010: (62.415, 43.086, 25.236, 9.957),
        2014: (63.355, 43.941, 25.871, 10.432),
    },
    "LC COH": {
        2001: (60.394, 41.251, 23.665, 8.998),
        2005: (61.111, 41.899, 24.312, 9.382),
        2010: (61.943, 42.650, 25.071, 9.857),
        2014: (62.592, 43.241, 25.637, 10.236),
        2025: (63.842, 44.485, 26.899, 11.123),
        2050: (67.542, 48.068, 30.330, 13.232),
        2100: (72.603, 52.942, 35.318, 16.895),
    },
    "NN 3-2-3": {
        2001: (60.392, 41.247, 23.635, 8.984),
        2005: (61.125, 41.913, 24.190, 9.323),
        2010: (61.971, 42.685, 24.839, 9.732),
        2014: (62.588, 43.250, 25.316, 10.043),
        2025: (64.088, 44.636, 26.505, 10.863),
        2050: (66.453, 46.851, 28.454, 12.369),
        2100: (68.621, 48.919, 30.358, 14.098),
    },
}


class Hainaut(Protocol):
    citation = "Hainaut (2018), A Neural-Network Analyzer for Mortality Forecast."
    deviations_from_paper = (
        "Ages are 20-100, not 20-109, since raw rates above 100 hold zeros. Our sums have 10% fewer cells.",
        "The paper names no sex, and we take the total. Rates are central death rates as they stand.",
        "LC GLM is Gaussian, weighted by expected deaths. LC COH is Poisson, and its cohort effect is "
        "shrunk and has no trend: left free, the parameters grow without bound and no forecast is finite.",
        "A forecast is the median of the paths, not their mean. Life expectancy is from our own life table.",
    )

    def __init__(self, inputs: StudyInputs, design: Design) -> None:
        require_labels(inputs.data, "country", list(_COUNTRIES))
        self._trials = {}
        for i, (country, (_, last, _)) in enumerate(_COUNTRIES.items()):
            panel = national_sample(inputs.data, country, (20, 100), (1946, last))
            in_paper = [label for label, figures in _PAPER_ERRORS.items() if i < len(figures)]
            for label in in_paper:
                name, options = _LINEAR.get(label) or _network(label)
                until = _LAST_EXPECTANCY_YEAR if country == "FRATNP" and label in _PAPER_EXPECTANCY else last
                self._trials[country, label] = design.add(
                    label, Split(panel, _ORIGIN, until), name, full=True, lookback=_LOOKBACK, **options
                )

    def tables(self, results: ResultLookup) -> Iterator[StudyTable]:
        for i, (country, (name, last, numbers)) in enumerate(_COUNTRIES.items()):
            rows = []
            for label in (label for place, label in self._trials if place == country):
                result = results(self._trials[country, label])
                figures = paired_columns(
                    ("fit", "forecast"), _squared_errors(result), _PAPER_ERRORS[label][i]
                )
                rows.append({"model": label, **figures, "remarks": str(FindingCounts(result))})
            title = (
                f"Tables {numbers}: {name}; sum of squared errors of log rates, in 1946-2000 and 2001-{last}"
            )
            yield StudyTable(name.lower(), title, rows)
        fits = {label: results(self._trials["FRATNP", label]) for label in ("LC COH", "NN 3-2-3")}
        rows = _expectancies("Observed", fits["LC COH"].observed, "")
        for label, result in fits.items():
            rows += _expectancies(label, result.forecast, str(FindingCounts(result)))
        yield StudyTable("life-expectancy", "Tables 9-11: period life expectancy, France", rows)


def _network(label: str) -> tuple[str, dict[str, Any]]:
    neurons, factors, _ = map(int, label.removeprefix("NN ").split("-"))
    return "autoencoder", {"neurons": neurons, "factors": factors, "generations": 500}


def _squared_errors(result: TrialResult) -> tuple[float, float]:
    if not result.fitted.estimates:
        return np.nan, np.nan
    ((key, estimate),) = result.fitted.estimates.items()
    fit = estimate.log_fitted - result.fitted.populations[key].log_rate
    forecast = np.log((result.forecast / result.observed).values)
    return float((fit**2).sum()), float((forecast**2).sum())


def _expectancies(label: str, rate: xr.DataArray, finding_counts: str) -> list[dict[str, Any]]:
    expectancy = life_table(rate)["ex"].sel(age=list(_AGES)).squeeze()
    columns = [f"e{age}" for age in _AGES]
    return [
        {
            "model": label,
            "year": year,
            **paired_columns(columns, expectancy.sel(year=year).values, paper),
            "remarks": finding_counts,
        }
        for year, paper in _PAPER_EXPECTANCY[label].items()
    ]
