"""How far Lee-Carter's parameters move when a pandemic is inserted into the past.

The deaths of COVID-19 are added to one or three years of the USA's data. The move of a_x, b_x and k_t is measured
as a root mean squared percentage error (RMSPE), for three estimators. t-PPCA is probabilistic principal component
analysis with Student's t errors.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mortality.arrays import Bools
from mortality.errors import InputError
from mortality.studies.pandemic import by_single_age, read_pandemic
from mortality.studies.protocol import FindingCounts, Protocol, StudyInputs, StudyTable, paired_columns
from mortality.studies.samples import national_sample
from mortality.studies.trials import Design, ResultLookup, Split, StudyTrial, TrialResult

YEARS = (1970, 2019)
_PANDEMIC_YEAR = 2020  # the year of the deaths that are inserted
_METHODS = {"SVD": "lc_svd", "Poisson GLM": "lc_poisson", "t-PPCA": "lc_tppca"}
# RMSPE of a, b and k in percent, by the pandemic's length and the method.
_PAPER = {
    (1, "SVD"): (0.18, 18.90, 16.47),
    (1, "Poisson GLM"): (0.54, 30.01, 10.27),
    (1, "t-PPCA"): (0.08, 4.72, 9.05),
    (3, "SVD"): (0.54, 51.20, 48.78),
    (3, "Poisson GLM"): (0.79, 84.33, 31.49),
    (3, "t-PPCA"): (0.23, 13.26, 29.34),
}


class InsertedPandemics(Protocol):
    citation = "A talk on making the Lee-Carter model robust by t-distributed probabilistic PCA."
    deviations_from_paper = (
        "The pandemic starts in every possible year in turn, where the talk draws years at random.",
        "The talk does not say how it spreads an age group's deaths. Here they follow all deaths in 2020, "
        "and are added unscaled to each pandemic year.",
    )
    needs_pandemic = True

    def __init__(self, inputs: StudyInputs, design: Design) -> None:
        assert inputs.pandemic
        groups = read_pandemic(inputs.pandemic)
        panel = national_sample(inputs.data, "USA", (0, 100), (YEARS[0], _PANDEMIC_YEAR))
        if not (panel["deaths"] * panel["exposure"] > 0).all():
            raise InputError(
                "This study adds deaths, so it needs the USA's deaths and exposures, not rates alone."
            )
        extra = by_single_age(
            groups, inputs.data["deaths"].sel(country="USA", sex="total", year=_PANDEMIC_YEAR, drop=True)
        )
        panel = panel.sel(year=slice(*YEARS))

        def trials(label: str, in_pandemic: Bools) -> dict[str, StudyTrial]:
            split = Split(_with_deaths(panel, extra, in_pandemic), YEARS[1], YEARS[1] + 1)
            return {m: design.add(f"{m}, {label}", split, name, full=True) for m, name in _METHODS.items()}

        years = panel["year"].values
        self._baseline = trials("no pandemic", np.zeros(years.size, bool))
        self._contaminated = []
        for length in (1, 3):
            for start in years[: years.size - length + 1]:
                in_pandemic = (years >= start) & (years < start + length)
                self._contaminated.append(
                    (in_pandemic, trials(f"{length}-year pandemic from {start}", in_pandemic))
                )

    def tables(self, results: ResultLookup) -> Iterator[StudyTable]:
        rows = []
        for (length, method), paper in _PAPER.items():
            finding_counts = FindingCounts()
            baseline = finding_counts.add(results(self._baseline[method]))
            samples = [
                _rmspe(baseline, finding_counts.add(results(trials[method])), ~in_pandemic)
                for in_pandemic, trials in self._contaminated
                if in_pandemic.sum() == length
            ]
            means = xr.DataArray(samples, dims=["sample", "parameter"]).mean("sample").values
            figures = paired_columns(("a", "b", "k"), means, paper)
            rows.append(
                {"pandemic_years": length, "method": method, **figures, "remarks": str(finding_counts)}
            )
        yield StudyTable(
            "table-1", "Table 1: mean RMSPE of a, b and k under an inserted pandemic, in percent", rows
        )


def _with_deaths(panel: xr.Dataset, extra: xr.DataArray, in_pandemic: Bools) -> xr.Dataset:
    deaths = panel["deaths"] + extra.reset_coords(drop=True) * panel["year"].copy(data=in_pandemic)
    return panel.assign(deaths=deaths, rate=deaths / panel["exposure"])


def _rmspe(baseline: TrialResult, contaminated: TrialResult, other_years: Bools) -> list[float]:
    """The RMSPE of a, b and k against the same method's fit without the pandemic; for k, outside its years."""
    if not (baseline.fitted.estimates and contaminated.fitted.estimates):
        return [np.nan] * 3
    (truth,) = baseline.fitted.estimates.values()
    (estimate,) = contaminated.fitted.estimates.values()
    a, b, k = (
        np.divide(estimate.parameters[name].values, truth.parameters[name].values) - 1
        for name in ("ax", "bx", "kt")
    )
    return [100 * np.sqrt(np.mean(error**2)) for error in (a, b, k[other_years])]
