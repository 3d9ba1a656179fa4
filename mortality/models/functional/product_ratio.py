"""The product-ratio method of coherent forecasting (Hyndman, Booth and Yasmeen, 2013).

Only `pooled` populations enter the common estimates. That leaves out pension funds, and populations that overlap
others.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.interpolate import make_interp_spline

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, GroupEstimate
from mortality.forecasting.auto_arima import forecast_each
from mortality.forecasting.error import IndexForecast, IndexTerm, JointTerm, Projection, Term
from mortality.messages.finding import Finding
from mortality.models.functional.curves import smooth_curves
from mortality.models.functional.model import Components, FunctionalModel
from mortality.models.regional import impute_missing_years
from mortality.panel.population import Population, on_calendar, pooled_once
from mortality.simulation.noise import JOINT_NOISES

_SINGLE_POPULATION = Finding.warning(
    "single_population",
    "With no other population beside it, there is no ratio, and this is the forecast of fdm.",
)


@dataclass(frozen=True)
class Product:
    """The log product function `p` (age, year) and its fit, up to the last year that half of the members have."""

    years: Ints
    p: Floats
    fit: Components

    def scores(self, years: Ints) -> IndexForecast:
        """The scores in these years: interpolated in gaps, and forecast after the pool's last year.

        They have no error in the pool's years. Nor does error accrue before the first of `years`, since the
        member's ratio has absorbed it.
        """
        ahead = np.maximum(years - self.years[-1], 0)
        error_horizon = ahead - max(ahead[0] - 1, 0)
        future = forecast_each(self.fit.processes, max(int(ahead[-1]), 1))
        mean = np.where(ahead[:, None] > 0, future.mean[ahead - 1], self._interpolated(self.fit.k, years))
        return IndexForecast(
            mean, [(mix, np.pad(root, ((1, 0), (0, 0)))[error_horizon]) for mix, root in future.parts]
        )

    def errors(self, K: IndexForecast, worldwide: bool) -> list[Term]:
        """The product's error terms. All members share the leading scores' shocks, so their paths are coherent."""
        b = self.fit.b[:, :JOINT_NOISES]
        roots = np.array([root for _, root in K.parts[:JOINT_NOISES]])
        identity = np.eye(b.shape[1])
        zero = np.zeros_like(identity)
        world, country = (identity, zero) if worldwide else (zero, identity)
        joint = []
        if b.size:
            # A root's first column is the error of the drift or mean, and the others are the yearly shocks.
            joint = [JointTerm(b, root, world, country) for root in np.split(roots, [1], axis=2)]
        other_scores = K.errors(self.fit.b)[JOINT_NOISES:]
        return [*joint, *other_scores, IndexTerm(self.fit.residual, np.eye(len(K.mean)))]

    def fitted(self, years: Ints) -> Floats:
        return self.fit.a[:, None] + self.fit.b @ self.scores(years).mean.T

    def curve(self, years: Ints) -> Floats:
        return np.where(years > self.years[-1], self.fitted(years), self._interpolated(self.p.T, years).T)

    def _interpolated(self, by_year: Floats, years: Ints) -> Floats:
        return np.asarray(make_interp_spline(self.years, by_year, k=1)(np.minimum(years, self.years[-1])))


class ProductRatio(FunctionalModel):
    """Hyndman-Booth-Yasmeen: functional models of a pool's mean and of each population's ratio to it.

        y_i(x, t) = p(x, t) + r_i(x, t)

    y_i is the smoothed log death rate of population i at age x in year t. The product p is the log of the
    geometric mean of the pool's rates, and r_i is the log of the population's ratio to it. p and each r_i are
    modelled as in `fdm`, by principal components with ARIMA scores. The ratios' scores are stationary ARMA
    processes, without the paper's fractional differences, so the populations do not diverge.

    Each ratio returns to its mean over the training years. That holds back a country that has overtaken the
    others, so pool only comparable countries. The product's parameters are `Ax`, `Bx`, `Kt` and
    `common_order`, and the ratio's are `ax`, `bx`, `kt` and `order`.

    References
    ----------
    Hyndman, Booth and Yasmeen (2013).
    """

    name = "product_ratio"
    scope = "all"

    together: Literal["all", "sexes"] = Field(
        "all", description="what the mean is taken over: all of the pool, or the sexes of each country"
    )

    def group_obstacle(self, group: Sequence[Population]) -> str | None:
        for members in self._coherent_sets(pooled_once(group)):
            first = min(member.years[0] for member in members if member.pooled)
            if early := [m.country for m in members if (m.years >= first).sum() < self.min_years]:
                return f"needs {self.min_years} years of {early[0]} from {first}, where its pool starts"
        return None

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        estimates = {}
        for members in self._coherent_sets(group):
            curves = {member: smooth_curves(member) for member in members}
            product = self._product({member: y for member, y in curves.items() if member.pooled})
            findings = [_SINGLE_POPULATION] if len(members) == 1 else []
            for member, y in curves.items():
                estimates[member.key] = self._estimate_member(product, member, y, findings)
        return GroupEstimate([estimates[population.key] for population in group])

    def _coherent_sets(self, group: Sequence[Population]) -> Sequence[Sequence[Population]]:
        if self.together == "all":
            return [group]
        countries = defaultdict(list)
        for population in group:
            countries[population.country].append(population)
        return [
            [replace(p, pooled=p.sex != "total" or len(sexes) == 1) for p in sexes]
            for sexes in countries.values()
        ]

    def _product(self, curves: dict[Population, Floats]) -> Product:
        """Fit the product. A member's missing years are imputed, and it has no weight at the ages that it lacks."""
        members = list(curves)
        years, y = on_calendar(members, list(curves.values()))
        impute_missing_years(members, years, y)
        has_age = np.array([member.has_age for member in members])
        p = np.mean(y, axis=0, where=(has_age | ~has_age.any(axis=0))[..., None])
        # A few early reporters must not set the level and the improvement rate of the whole pool.
        kept = years <= sorted(member.last_year for member in members)[len(members) // 2]
        return Product(years[kept], p[:, kept], self.decompose(years[kept], p[:, kept]))

    def _estimate_member(
        self, product: Product, member: Population, y: Floats, findings: Sequence[Finding]
    ) -> Estimate:
        in_pool_years = member.years >= product.years[0]
        years = member.years[in_pool_years]
        ratio = Components.of(
            years, y[:, in_pool_years] - product.curve(years), self.components, "stationary", "stationary"
        )

        def project(horizon: int) -> Projection:
            future_ratio = ratio.project(horizon)
            K = product.scores(member.last_year + np.arange(1, horizon + 1))
            errors = [*product.errors(K, self.together == "all"), *future_ratio.errors]
            log_rate = product.fit.a[:, None] + product.fit.b @ K.mean.T + future_ratio.log_rate
            return Projection(log_rate, errors, {"Kt": K, **future_ratio.indexes})

        log_fitted = np.full(y.shape, np.nan)
        log_fitted[:, in_pool_years] = product.fitted(years) + ratio.fitted
        common = product.fit.parameters("product", product.years, ("Ax", "Bx", "Kt", "common_order"))
        return Estimate(log_fitted, common | ratio.parameters("ratio", years), project, findings=findings)
