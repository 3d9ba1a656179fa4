"""The augmented common factor model (Li and Lee, 2005), and the regional Lee-Carter model that it extends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting import timeseries
from mortality.forecasting.error import IndexForecast, IndexTerm, Projection
from mortality.messages.finding import Finding
from mortality.models.bilinear import leading_factors, lee_carter_parameters
from mortality.models.decomposition import Decomposition, FactorModel, RobustFactorModel
from mortality.models.regional import RegionalCurve, on_ages, regional_curve
from mortality.panel.population import Population

_RECENT_YEARS = 10


@dataclass(frozen=True)
class CommonFactor:
    """The common factor B K: the Lee-Carter fit to a region's curve, and the forecast of K."""

    curve: RegionalCurve
    fit: Decomposition
    process: Callable[[Ints, Floats, int], IndexForecast]
    _forecasts: dict[int, IndexForecast] = field(default_factory=dict)

    @property
    def member_findings(self) -> list[Finding]:
        return self.curve.member_findings(self.fit)

    def forecast(self, horizon: int) -> IndexForecast:
        # Cached, since all members are forecast to the same year and an ARIMA is slow to fit.
        if horizon not in self._forecasts:
            self._forecasts[horizon] = self.process(self.curve.years, self.fit.k, horizon)
        return self._forecasts[horizon]

    def index(self, years: Ints) -> Floats:
        """K as (year, 1): interpolated in gaps, forecast after the region's years, and backcast by its drift."""
        known = self.curve.years
        k = self.fit.k[:, 0]
        drift = (k[-1] - k[0]) / (known[-1] - known[0])
        index = np.interp(years, known, k) + drift * np.minimum(years - known[0], 0)
        ahead = years - known[-1]
        if ahead[-1] > 0:
            index[ahead > 0] = self.forecast(int(ahead[-1])).mean[ahead[ahead > 0] - 1, 0]
        return index[:, None]

    def project(self, last_year: int, horizon: int) -> Projection:
        """Project B K from a member's last year. It has no error in the years for which the region has data."""
        years = np.arange(last_year + 1, last_year + horizon + 1)
        ahead = np.maximum(years - self.curve.years[-1], 0)
        parts = self.forecast(max(int(ahead[-1]), 1)).parts
        index = IndexForecast(
            self.index(years), [(mix, np.pad(root, ((1, 0), (0, 0)))[ahead]) for mix, root in parts]
        )
        return Projection(self.fit.b @ index.mean.T, index.errors(self.fit.b, regional=True), {"Kt": index})

    def parameters(self, years: Ints) -> dict[str, Parameter]:
        """B and K, with K over the region's years as well as the member's, since the forecast uses both."""
        years = np.union1d(years, self.curve.years)
        index = self.index(years)[:, 0]
        return {
            "Bx": Parameter(("age",), self.fit.b[:, 0], "sensitivity to the common index"),
            "Kt": Parameter(("year",), index, "common period index", coords={"year": years}),
        } | self.curve.diagnostics(self.fit)


class CommonFactorModel(FactorModel):
    """A model that fits a region's common factor first, and then each member given that factor."""

    scope = "region"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        curve = regional_curve(group)
        fit = self.decompose(curve.log_rate)
        common = CommonFactor(curve, fit, self.forecast_index)
        return GroupEstimate([self.estimate_member(member, common) for member in group])

    def estimate_member(self, member: Population, common: CommonFactor) -> Estimate:
        raise NotImplementedError


class ACF(CommonFactorModel):
    """Li-Lee augmented common factor model: a region's common factor, plus a factor for each country.

        y_i(x, t) = a_x^i + B_x K_t + b_x^i k_t^i

    y_i is the log death rate of country i at age x in year t. Each region and sex is fitted together. The
    common factor B K is Lee-Carter, by singular value decomposition of the log of the region's mean rates.
    The country's level a^i and specific factor b^i k^i are Lee-Carter on the remainder, y_i - B K.

    `index` sets the process of K, by default a random walk with drift. `specific` sets that of k^i, by
    default an AR(1), so that the countries do not diverge. The fitted parameters are `Bx`, `Kt`, `ax`, `bx`
    and `kt`.

    References
    ----------
    Li and Lee (2005). Coherent mortality forecasts for a group of populations: an extension of the
    Lee-Carter method. Demography 42, 575-594.

    Richman and Wüthrich (2018). A neural network extension of the Lee-Carter model to multiple
    populations.
    """

    name = "acf"

    specific: Literal["ar1", "rwd"] = Field(
        "ar1",
        description="the country's index: AR(1), which keeps a region coherent, or random walk with drift",
    )

    def obstacle(self, population: Population) -> str | None:
        if reason := super().obstacle(population):
            return reason
        if self.specific == "ar1" and (np.diff(population.years[self._window]) == 1).sum() < 2:
            return "an AR(1) needs 2 pairs of consecutive years; try specific='rwd'"
        return None

    def estimate_member(self, member: Population, common: CommonFactor) -> Estimate:
        shared = common.fit.b @ common.index(member.years).T
        specific = self.decompose((member.log_rate - shared)[member.has_age])
        a = on_ages(specific.a, member.has_age)
        b = on_ages(specific.b, member.has_age)
        k = specific.k
        process = timeseries.ar1 if self.specific == "ar1" else timeseries.random_walk

        def project(horizon: int) -> Projection:
            region = common.project(member.last_year, horizon)
            index = process(member.years[self._window], k[self._window], horizon)
            log_rate = a[:, None] + region.log_rate + b @ index.mean.T
            return Projection(log_rate, [*region.errors, *index.errors(b)], {**region.indexes, "kt": index})

        parameters = lee_carter_parameters(a, b, k) | specific.diagnostics | common.parameters(member.years)
        findings = [*common.member_findings, *specific.findings]
        return Estimate(a[:, None] + shared + b @ k.T, parameters, project, findings=findings)

    @property
    def _window(self) -> slice:
        return slice(-self.lookback if self.lookback else None, None)


class ACFTPPCA(RobustFactorModel, ACF):
    """Robust Li-Lee augmented common factor model, which gives outlying years less weight.

        y_i(x, t) = a_x^i + B_x K_t + b_x^i k_t^i

    y_i is the log death rate of country i at age x in year t. The model is `acf`, with probabilistic principal
    components under Student's t (t-PPCA) in place of the singular value decomposition, both for the region's
    common factor B K and for each country's level a^i and specific factor b^i k^i. By default K is forecast
    as a random walk with drift, and k^i as an AR(1).

    The fitted parameters are `Bx`, `Kt`, `ax`, `bx` and `kt`; the country's `weight` by year,
    `degrees_of_freedom` and `converged`; and the region's three, with the prefix `common_`.

    References
    ----------
    Li and Lee (2005). Coherent mortality forecasts for a group of populations: an extension of the
    Lee-Carter method. Demography 42, 575-594.

    Archambeau et al. (2006), for t-PPCA.
    """

    name = "acf_tppca"
    cost = 0.015


class ACFRegion(CommonFactorModel):
    """The region's Lee-Carter forecast, given unchanged to each of its countries.

        y_i(x, t) = a_x + B_x K_t

    y_i is the log death rate of country i at age x in year t. The level a, the period index K and the
    sensitivities B come from the singular value decomposition of the log of the region's mean rates, for each
    sex. By default K is forecast as a random walk with drift.

    The forecast ignores a country's deviation from its region, so the prediction intervals add that
    deviation, as measured over the country's last ten years. The fitted parameters are `ax`, `Bx` and `Kt`.

    References
    ----------
    Richman and Wüthrich (2018). A neural network extension of the Lee-Carter model to multiple
    populations.

    Li and Lee (2005). Coherent mortality forecasts for a group of populations: an extension of the
    Lee-Carter method. Demography 42, 575-594.
    """

    name = "acf_region"

    def estimate_member(self, member: Population, common: CommonFactor) -> Estimate:
        a = common.fit.a
        deviation = self._deviation_pattern(member, common)

        def project(horizon: int) -> Projection:
            region = common.project(member.last_year, horizon)
            deviation_error = IndexTerm(deviation, np.ones((horizon, 1)))
            return Projection(a[:, None] + region.log_rate, [*region.errors, deviation_error], region.indexes)

        level = {"ax": Parameter(("age",), a, "mean log death rate of the region")}
        fitted = a[:, None] + common.fit.b @ common.index(member.years).T
        parameters = level | common.parameters(member.years)
        return Estimate(fitted, parameters, project, findings=common.member_findings)

    def _deviation_pattern(self, member: Population, common: CommonFactor) -> Floats:
        """The first principal component (age, 1) of the member's recent deviation, at its root mean square size.

        The forecast ignores the deviation from the region, so it belongs in the error.
        """
        years = member.years[-_RECENT_YEARS:]
        region = common.fit.a[:, None] + common.fit.b @ common.index(years).T
        _, in_member, in_curve = np.intersect1d(years, common.curve.years, return_indices=True)
        region[:, in_member] = common.curve.log_rate[:, in_curve]
        deviation = (member.log_rate[:, -_RECENT_YEARS:] - region)[member.has_age]
        if self.jump_off != "fitted":  # the forecast then starts from the member's level
            deviation -= deviation.mean(axis=1, keepdims=True)
        b, k = leading_factors(deviation, 1)
        return on_ages(b * np.sqrt((k**2).mean()), member.has_age)
