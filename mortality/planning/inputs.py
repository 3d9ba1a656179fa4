"""A run's data and settings, and the years that follow from them.

An origin is the last year of a fit's training data. A normal year is a year of data that is not a shock year, such
as one of a pandemic. An uncut population has all its years of data, whatever the origin. A portfolio, such as a
pension fund, is forecast as a ratio to a country, its reference.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.calibration.origins import check_origins, default_origins, normal_years, portfolio_origins
from mortality.errors import InputError
from mortality.fitting.forecast_findings import MIN_HORIZON
from mortality.lifetables.kernels import cohort_years
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.panel.dataset import DIMS, last_years, panel_variables
from mortality.panel.population import Population, cut_at, panel_cells
from mortality.planning.records import Records, uncut_population
from mortality.planning.selection import DataSelection
from mortality.settings import Settings
from mortality.simulation.paths import MAX_HORIZON

_MAX_VALUATION_DELAY = 100  # years after the data's last


@dataclass(frozen=True)
class RunInputs:
    """All that a worker needs, apart from the fits, to turn them into results.

    Attributes
    ----------
    panel
        The labels of the countries to forecast. `filled` adds their data.
    backtests
        The origins of the backtests.
    final
        The data's last year, which is the origin of the forecast itself.
    first_forecast
        The earliest year after a population's data.
    first_projected
        The earliest year after a population's last normal year, from which its model projects.
    cohort_span
        The number of years that the valued cohort lives through, or 0 if the data lacks its age.
    portfolio_origins
        The backtests that were added only to test a portfolio on its last years.
    data_errors
        The errors in the data, which are repeated beside each forecast that rests on it.
    whole_of
        The whole of each part that is forecast.
    """

    panel: xr.Dataset
    settings: Settings
    backtests: list[int]
    final: int
    first_forecast: int
    first_projected: int
    valuation_year: int
    cohort_span: int
    portfolio_origins: list[int]
    data_errors: list[Finding]
    whole_of: dict[str, str]

    @property
    def origins(self) -> list[int]:
        return [*self.backtests, self.final]

    @cached_property
    def interval_ages(self) -> list[int]:
        """The ages at which life expectancy gets a prediction interval."""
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
        """The reference of each portfolio that is forecast."""
        return {
            name: each
            for name, each in self.settings.references.items()
            if name in self.panel.indexes["country"]
        }

    @property
    def followed(self) -> dict[str, str]:
        """The reference of each portfolio that is forecast, and the whole of each part."""
        return {**self.whole_of, **self.references}

    def with_followed(self) -> set[str]:
        """The countries that are forecast, those that they follow, and so on."""
        needed, followed = set(self.countries), self.followed
        while missing := {followed[name] for name in needed if name in followed} - needed:
            needed |= missing
        return needed

    def among(self, countries: Sequence[str]) -> "RunInputs":
        return replace(self, panel=self.panel.sel(country=list(countries)))

    def filled(self, records: Records) -> "RunInputs":
        shape = [self.panel.sizes[dim] for dim in DIMS]
        arrays: dict[str, Floats] = defaultdict(lambda: np.full(shape, np.nan))
        for (i, country), (j, sex) in product(enumerate(self.countries), enumerate(self.sexes)):
            for name, cells in panel_cells(uncut_population(records, (country, sex))).items():
                arrays[name][i, j] = cells
        return replace(self, panel=self.panel.assign(panel_variables(arrays)))

    def cut(self, uncut: Iterable[Population], origin: int) -> list[Population]:
        """What a model sees of these populations at this origin."""
        return cut_at(uncut, origin, self.settings.shock_years)

    def last_year_needed(self, origin: int) -> int:
        """The last year in which the forecast from this origin is checked, stored or valued."""
        checked = origin + MIN_HORIZON
        if origin != self.final:
            return max(checked, self.final)
        return max(checked, self.final + self.settings.horizon, self.valuation_year + self.cohort_span - 1)

    def last_year_projected(self, origin: int) -> int:
        """The last year that the forecast is made for. Scenarios need more years of the final forecast."""
        needed = self.last_year_needed(origin)
        return max(needed, self.final + MAX_HORIZON) if origin == self.final else needed

    def until(self, origin: int) -> int:
        """That year rounded up to a decade, so that one more year of data seldom makes cached fits too short."""
        return math.ceil(self.last_year_projected(origin) / 10) * 10

    def backtest_years(self) -> Ints:
        return np.arange(min(self.origins) + 1, self.final + 1)


def make_inputs(selection: DataSelection, settings: Settings) -> RunInputs:
    panel = selection.world
    first, final = map(int, panel["year"].values[[0, -1]])
    if not normal_years(panel, settings.shock_years).size:
        raise InputError(
            f"Every year of the data is a shock year. Give {option(shock_years=[])} to fit them."
        )
    origins, for_portfolios = _origins(panel, settings)
    valuation_year = final + 1 if settings.valuation_year is None else settings.valuation_year
    latest = final + _MAX_VALUATION_DELAY
    if not first <= valuation_year <= latest:
        raise InputError(f"The valuation year must be from {first} to {latest}; got {valuation_year}.")

    def first_year_after(years_left_out: Sequence[int]) -> int:
        last = last_years(selection.panel, years_left_out)
        return int(last[last >= 0].min(initial=final)) + 1

    return RunInputs(
        selection.panel.coords.to_dataset().assign_attrs(selection.panel.attrs),
        settings,
        origins,
        final,
        first_forecast=first_year_after(()),
        first_projected=first_year_after(settings.shock_years),
        valuation_year=valuation_year,
        cohort_span=_cohort_span(panel, settings.annuity_age),
        portfolio_origins=for_portfolios,
        data_errors=[finding for finding in selection.checks if finding.severity == "error"],
        whole_of={
            part: whole
            for part, whole in selection.whole_of.items()
            if part in selection.panel.indexes["country"]
        },
    )


def _origins(panel: xr.Dataset, settings: Settings) -> tuple[list[int], list[int]]:
    """The origins of all backtests, and those among them that were added for portfolios."""
    if settings.origins is not None:
        return check_origins(panel, settings.shock_years, settings.origins), []
    is_portfolio = panel["country"].isin(list(settings.references)).values
    countries = panel.isel(country=~is_portfolio) if is_portfolio.any() else panel
    origins = default_origins(countries, settings.shock_years)
    added = portfolio_origins(panel.isel(country=is_portfolio), settings.shock_years, origins)
    return check_origins(panel, settings.shock_years, [*origins, *added]), added


def _cohort_span(panel: xr.Dataset, age: int) -> int:
    ages = panel["age"].values
    if age in ages:
        return cohort_years(ages, panel["age_width"].values, age)
    if age == Settings().annuity_age:
        return 0
    raise InputError(f"No age group starts at the annuity age {age}; the data has ages {ages[0]}-{ages[-1]}.")
