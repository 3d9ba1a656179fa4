"""A run's data and settings, and the years that follow from them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.calibration.origins import check_origins, default_origins, normal_years, portfolio_origins
from mortality.calibration.variance import DRIFT_NEEDS
from mortality.constants import PANDEMIC_YEARS
from mortality.errors import InputError
from mortality.lifetables.closing import SPARSE_AGE
from mortality.lifetables.kernels import cohort_years
from mortality.panel.dataset import DIMS, VARIABLES, last_years
from mortality.panel.population import Population, cut_at
from mortality.planning.records import Records, uncut_population
from mortality.planning.selection import DataSelection
from mortality.scores import plausibility
from mortality.settings import Settings
from mortality.simulation.paths import MOST_YEARS


@dataclass(frozen=True)
class RunInputs:
    """All that a worker needs, beside the fits, to turn them into results.

    `panel` has the labels of the countries to forecast, and `filled` gives it their data. `final` is the data's last
    year, which labels the real forecast among the origins, and `first_forecast` is the earliest year to forecast.
    `first_projected` can be earlier, as models go on from the last normal year.
    `cohort_span` is the number of years that the valued cohort lives through, or 0 if the data lacks its age.
    `for_portfolios` are those of the backtests that were added to test a portfolio on its last years.
    """

    panel: xr.Dataset
    settings: Settings
    backtests: list[int]
    final: int
    first_forecast: int
    first_projected: int
    valuation_year: int
    cohort_span: int
    for_portfolios: list[int]

    @property
    def origins(self) -> list[int]:
        return [*self.backtests, self.final]

    @property
    def interval_ages(self) -> list[int]:
        """The ages at which life expectancy gets an interval."""
        ages = self.panel["age"].values.tolist()
        return sorted({ages[0], 65, self.settings.annuity_age} & set(ages))

    @property
    def countries(self) -> list[str]:
        return self.panel["country"].values.tolist()

    @property
    def sexes(self) -> list[str]:
        return self.panel["sex"].values.tolist()

    @property
    def references(self) -> dict[str, str]:
        """Of the portfolios that are forecast."""
        return {
            name: each
            for name, each in self.settings.references.items()
            if name in self.panel.indexes["country"]
        }

    def among(self, countries: Sequence[str]) -> "RunInputs":
        return replace(self, panel=self.panel.sel(country=list(countries)))

    def filled(self, records: Records) -> "RunInputs":
        shape = [self.panel.sizes[dim] for dim in DIMS]
        arrays = {name: np.empty(shape) for name in VARIABLES}
        for (i, country), (j, sex) in product(enumerate(self.countries), enumerate(self.sexes)):
            population = uncut_population(records, (country, sex))
            for name, array in arrays.items():
                array[i, j] = getattr(population, name)
        return replace(self, panel=self.panel.assign({n: (DIMS, a, VARIABLES[n]) for n, a in arrays.items()}))

    def cut(self, uncut: Iterable[Population], origin: int) -> list[Population]:
        """What a model sees of these populations at this origin."""
        return cut_at(uncut, origin, self.settings.shock_years)

    def reach(self, origin: int) -> int:
        """The last year that the forecast from this origin is judged, stored or valued in."""
        needed = origin + plausibility.YEARS + 1
        if origin != self.final:
            return max(needed, self.final)
        return max(needed, self.final + self.settings.horizon, self.valuation_year + self.cohort_span - 1)

    def projected(self, origin: int) -> int:
        """The last year that it is made for: scenarios need the real forecast for longer."""
        return max(self.reach(origin), self.final + MOST_YEARS * (origin == self.final))

    def until(self, origin: int) -> int:
        """That, rounded up so that one more year of data seldom makes finished fits too short."""
        return -(-self.projected(origin) // 10) * 10

    def backtest_years(self) -> Ints:
        return np.arange(min(self.origins) + 1, self.final + 1)


def make_inputs(selection: DataSelection, settings: Settings) -> tuple[RunInputs, list[str]]:
    """The inputs, and notes for the user."""
    panel = selection.world
    years, first, final = normal_years(panel, settings.shock_years), *map(int, panel["year"].values[[0, -1]])
    if not years.size:
        raise InputError("Every year of the data is a shock year. Use --shock-years none to fit them.")
    notes = []
    portfolios, origins, added = panel["country"].isin(list(settings.references)).values, settings.origins, []
    if origins is None:
        origins = default_origins(
            panel.isel(country=~portfolios) if portfolios.any() else panel, settings.shock_years
        )
        added = portfolio_origins(panel.isel(country=portfolios), settings.shock_years, origins)
    origins = check_origins(panel, settings.shock_years, [*origins, *added])
    if not origins:
        notes.append("There are no backtests, so models are not ranked and intervals are uncalibrated.")
    elif (longest := years[-1] - min(origins)) < min(DRIFT_NEEDS, settings.horizon):
        notes.append(
            f"The backtests reach only {longest} years ahead, so intervals further out are not calibrated on "
            "evidence, and are likely too narrow. Add an earlier origin."
        )
    if shocks := [year for year in sorted(set(settings.shock_years)) if first <= year <= final]:
        notes.append(
            f"Shock years: {', '.join(map(str, shocks))}. They are not scored. blend and credibility carry part of "
            "their excess forward; other models leave them out, and resume the earlier trend at once."
        )
    if fitted := np.intersect1d(years, PANDEMIC_YEARS).tolist():
        notes.append(
            f"The pandemic's years ({', '.join(map(str, fitted))}) are fitted as normal ones, which can move an "
            "annuity by several percent."
        )
    valuation_year = final + 1 if settings.valuation_year is None else settings.valuation_year
    if not first <= valuation_year <= final + 100:
        raise InputError(f"The valuation year must be from {first} to {final + 100}; got {valuation_year}.")
    ages, age, span = panel["age"].values, settings.annuity_age, 0
    if warning := closing_warning(ages, panel["age_width"].values):
        notes.append(f"{warning[0].upper()}{warning[1:]}.")
    if np.isinf(panel["age_width"].values[-1]) and ages[-1] < SPARSE_AGE:
        notes.append(
            f"The last age group is {ages[-1]}+. Its crude rate depends on how old its members are, so life "
            "expectancies use the rate that a life table would have; with rates alone, it is taken as given."
        )
    if age in ages:
        span = cohort_years(ages, panel["age_width"].values, age)
    elif age == Settings().annuity_age:
        notes.append(f"No age group starts at {age}, so there are no annuity factors; see --annuity-age.")
    else:
        raise InputError(
            f"No age group starts at the annuity age {age}; the data has ages {ages[0]}-{ages[-1]}."
        )
    lasts = (last_years(selection.panel, without) for without in ((), settings.shock_years))
    forecast, projected = (int(last[last >= 0].min(initial=final)) + 1 for last in lasts)
    labels = selection.panel.coords.to_dataset().assign_attrs(selection.panel.attrs)
    return RunInputs(
        labels, settings, origins, final, forecast, projected, valuation_year, span, added
    ), notes


def closing_warning(ages: Ints, widths: Floats) -> str:
    """What to tell the user if the rates stop too young for a sound life table; else empty."""
    if (top := ages[-1] + widths[-1] - 1) >= 89:
        return ""
    if top < 79:
        return f"the ages stop at {top:.0f}, too young to give life expectancy or annuities"
    return f"the ages stop at {top:.0f}, so life expectancy and annuities rest on extrapolation, and can be years out"
