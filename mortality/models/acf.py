"""The augmented common factor model: y = a_x^i + B_x K_t + b_x^i k_t^i (Li and Lee, 2005).

B and K are the Lee-Carter terms of the region's curve. The rest is fitted to what they leave of each member.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting import timeseries
from mortality.forecasting.error import IndexForecast, IndexTerm, Projection
from mortality.models.bilinear import leading_factors, lee_carter_parameters
from mortality.models.decomposition import Decomposition, FactorModel, RobustFactorModel
from mortality.models.regional import RegionalCurve, on_ages, regional_curve
from mortality.panel.population import Population

_RECENT_YEARS = 10


@dataclass(frozen=True)
class CommonFactor:
    """The region's Lee-Carter fit, and K in any year that a member asks for."""

    curve: RegionalCurve
    fit: Decomposition
    process: Callable[[Ints, Floats, int], IndexForecast]
    _forecasts: dict[int, IndexForecast] = field(default_factory=dict)

    def forecast(self, horizon: int) -> IndexForecast:
        # The members all ask for the same last year, and an ARIMA is slow to fit.
        if horizon not in self._forecasts:
            self._forecasts[horizon] = self.process(self.curve.years, self.fit.k, horizon)
        return self._forecasts[horizon]

    def index(self, years: Ints) -> Floats:
        """K (year, 1): interpolated in the region's gaps, forecast after it, and taken back by its drift."""
        known, k = self.curve.years, self.fit.k[:, 0]
        drift = (k[-1] - k[0]) / (known[-1] - known[0])
        index = np.interp(years, known, k) + drift * np.minimum(years - known[0], 0)
        ahead = years - known[-1]
        if ahead[-1] > 0:
            index[ahead > 0] = self.forecast(int(ahead[-1])).mean[ahead[ahead > 0] - 1, 0]
        return index[:, None]

    def project(self, last_year: int, horizon: int) -> Projection:
        """B K after a member's last year. It has no error in the years that the region has already seen."""
        years = np.arange(last_year + 1, last_year + horizon + 1)
        ahead = np.maximum(years - self.curve.years[-1], 0)
        parts = self.forecast(max(int(ahead[-1]), 1)).parts
        index = IndexForecast(
            self.index(years), [(mix, np.pad(root, ((1, 0), (0, 0)))[ahead]) for mix, root in parts]
        )
        return Projection(self.fit.b @ index.mean.T, index.errors(self.fit.b, regional=True), {"Kt": index})

    def parameters(self, years: Ints) -> dict[str, Parameter]:
        """K spans the region's years as well as the member's, since the member's forecast uses both."""
        years = np.union1d(years, self.curve.years)
        index = self.index(years)[:, 0]
        return {
            "Bx": Parameter(("age",), self.fit.b[:, 0], "sensitivity to the common index"),
            "Kt": Parameter(("year",), index, "common period index", coords={"year": years}),
        } | self.curve.diagnostics(self.fit)


class CommonFactorModel(FactorModel):
    scope = "region"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        curve = regional_curve(group)
        fit = self.decompose(curve.log_rate)
        common = CommonFactor(curve, fit, self.forecast_index)
        return GroupEstimate([self.estimate_member(member, common) for member in group])

    def estimate_member(self, member: Population, common: CommonFactor) -> Estimate:
        raise NotImplementedError


class ACF(CommonFactorModel):
    """Li-Lee: the region's common factor, plus a factor of each country's own."""

    name = "acf"

    specific: Literal["ar1", "rwd"] = Field(
        "ar1", description="the country's own index: AR(1), which keeps a region coherent, or a drifting walk"
    )

    def obstacle(self, population: Population) -> str | None:
        if reason := super().obstacle(population):
            return reason
        if self.specific == "ar1" and (np.diff(population.years[self._window]) == 1).sum() < 2:
            return "an AR(1) needs 2 pairs of consecutive years; try specific='rwd'"
        return None

    def estimate_member(self, member: Population, common: CommonFactor) -> Estimate:
        shared = common.fit.b @ common.index(member.years).T
        own = self.decompose((member.log_rate - shared)[member.has_age])
        a, b, k = on_ages(own.a, member.has_age), on_ages(own.b, member.has_age), own.k
        process = timeseries.ar1 if self.specific == "ar1" else timeseries.random_walk

        def project(horizon: int) -> Projection:
            region = common.project(member.last_year, horizon)
            index = process(member.years[self._window], k[self._window], horizon)
            log_rate = a[:, None] + region.log_rate + b @ index.mean.T
            return Projection(log_rate, [*region.errors, *index.errors(b)], {**region.indexes, "kt": index})

        parameters = lee_carter_parameters(a, b, k) | own.diagnostics | common.parameters(member.years)
        caveat = joined_caveats([common.curve.caveat, common.fit.caveat, own.caveat])
        return Estimate(a[:, None] + shared + b @ k.T, parameters, project, caveat)

    @property
    def _window(self) -> slice:
        return slice(-self.lookback if self.lookback else None, None)


class ACFTPPCA(RobustFactorModel, ACF):
    """Li-Lee with both factors by t-PPCA, which gives unusual years less weight."""

    name = "acf_tppca"
    cost = 0.015


class ACFRegion(CommonFactorModel):
    """The region's own Lee-Carter forecast, given to each of its countries."""

    name = "acf_region"

    def estimate_member(self, member: Population, common: CommonFactor) -> Estimate:
        a = common.fit.a
        departure = self._departure(member, common)

        def project(horizon: int) -> Projection:
            region = common.project(member.last_year, horizon)
            own = IndexTerm(departure, np.ones((horizon, 1)))
            return Projection(a[:, None] + region.log_rate, [*region.errors, own], region.indexes)

        level = {"ax": Parameter(("age",), a, "mean log death rate of the region")}
        fitted = a[:, None] + common.fit.b @ common.index(member.years).T
        return Estimate(fitted, level | common.parameters(member.years), project, common.curve.caveat)

    def _departure(self, member: Population, common: CommonFactor) -> Floats:
        """The main pattern (age, 1) of the member's recent distance from the region, at its typical size.

        The forecast ignores that distance, so it belongs in the error.
        """
        years = member.years[-_RECENT_YEARS:]
        region = common.fit.a[:, None] + common.fit.b @ common.index(years).T
        _, here, there = np.intersect1d(years, common.curve.years, return_indices=True)
        region[:, here] = common.curve.log_rate[:, there]
        distance = (member.log_rate[:, -_RECENT_YEARS:] - region)[member.has_age]
        if self.jump_off != "fitted":  # the forecast then starts from the member's own level
            distance -= distance.mean(axis=1, keepdims=True)
        b, k = leading_factors(distance, 1)
        return on_ages(b * np.sqrt((k**2).mean()), member.has_age)
