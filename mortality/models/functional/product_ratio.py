"""The product-ratio method (Hyndman, Booth and Yasmeen, 2013): y^i = p + r^i.

p is the log of the geometric mean of the populations' smoothed rates, and r^i the log of each one's ratio to it. Each
is a functional model, and the ratios' scores are stationary. So the populations cannot drift apart.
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
from mortality.models.functional.curves import smooth_curves
from mortality.models.functional.model import Components, FunctionalModel
from mortality.models.regional import fill_absences
from mortality.panel.population import Population, on_calendar, pooled_once
from mortality.simulation.noise import JOINT_NOISES


@dataclass(frozen=True)
class Product:
    """`p` is (age, year), to the last year that half of the members have."""

    years: Ints
    p: Floats
    fit: Components

    def scores(self, years: Ints) -> IndexForecast:
        """In a line across gaps, and forecast after the last year. They have no error before the first of `years`,
        where a member's ratio has seen it, nor in the pool's own years.
        """
        ahead = np.maximum(years - self.years[-1], 0)
        unseen = ahead - max(ahead[0] - 1, 0)
        future = forecast_each(self.fit.processes, max(int(ahead[-1]), 1))
        mean = np.where(ahead[:, None] > 0, future.mean[ahead - 1], self._between(self.fit.k, years))
        return IndexForecast(
            mean, [(mix, np.pad(root, ((1, 0), (0, 0)))[unseen]) for mix, root in future.parts]
        )

    def errors(self, K: IndexForecast, worldwide: bool) -> list[Term]:
        """The leading scores have one future for all members, so that their paths stay together too."""
        b, rest = self.fit.b[:, :JOINT_NOISES], K.errors(self.fit.b)[JOINT_NOISES:]
        roots, mix = np.array([root for _, root in K.parts[:JOINT_NOISES]]), np.eye(b.shape[1])
        shared = (mix, 0 * mix) if worldwide else (0 * mix, mix)
        joint = [JointTerm(b, root, *shared) for root in np.split(roots, [1], axis=2)] if b.size else []
        return [*joint, *rest, IndexTerm(self.fit.residual, np.eye(len(K.mean)))]

    def fitted(self, years: Ints) -> Floats:
        return self.fit.a[:, None] + self.fit.b @ self.scores(years).mean.T

    def curve(self, years: Ints) -> Floats:
        return np.where(years > self.years[-1], self.fitted(years), self._between(self.p.T, years).T)

    def _between(self, by_year: Floats, years: Ints) -> Floats:
        return np.asarray(make_interp_spline(self.years, by_year, k=1)(np.minimum(years, self.years[-1])))


class ProductRatio(FunctionalModel):
    """Hyndman-Booth-Yasmeen: functional models of the pool's mean and of the ratios to it, which never diverge."""

    name = "product_ratio"
    scope = "all"

    together: Literal["all", "sexes"] = Field(
        "all", description="what the mean is taken over: all of the pool, or the sexes of each country"
    )

    def group_obstacle(self, group: Sequence[Population]) -> str | None:
        for members in self._sets(pooled_once(group)):
            first = min(member.years[0] for member in members if member.pooled)
            if early := [m.country for m in members if (m.years >= first).sum() < self.min_years]:
                return f"needs {self.min_years} years of {early[0]} from {first}, where its pool starts"
        return None

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        estimates = {}
        for members in self._sets(group):
            curves = {member: smooth_curves(member) for member in members}
            product = self._product({member: y for member, y in curves.items() if member.pooled})
            caveat = "with no other population beside it, there is no ratio, and this is the forecast of fdm"
            for member, y in curves.items():
                estimates[member.key] = self._times(product, member, y, caveat * (len(members) == 1))
        return GroupEstimate([estimates[population.key] for population in group])

    def _sets(self, group: Sequence[Population]) -> Sequence[Sequence[Population]]:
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
        """A member moves with the others in the years that it lacks, and has no say at the ages that it lacks."""
        members = list(curves)
        years, y = on_calendar(members, list(curves.values()))
        fill_absences(members, years, y)
        has_age = np.array([member.has_age for member in members])
        p = np.mean(y, axis=0, where=(has_age | ~has_age.any(axis=0))[..., None])
        # A few early reporters must not set the level and the pace for all.
        kept = years <= sorted(member.last_year for member in members)[len(members) // 2]
        return Product(years[kept], p[:, kept], self.trend(years[kept], p[:, kept]))

    def _times(self, product: Product, member: Population, y: Floats, caveat: str) -> Estimate:
        seen = member.years >= product.years[0]
        years = member.years[seen]
        ratio = Components.of(
            years, y[:, seen] - product.curve(years), self.components, "stationary", "stationary"
        )

        def project(horizon: int) -> Projection:
            own, K = ratio.project(horizon), product.scores(member.last_year + np.arange(1, horizon + 1))
            errors = [*product.errors(K, self.together == "all"), *own.errors]
            log_rate = product.fit.a[:, None] + product.fit.b @ K.mean.T + own.log_rate
            return Projection(log_rate, errors, {"Kt": K, **own.indexes})

        log_fitted = np.full(y.shape, np.nan)
        log_fitted[:, seen] = product.fitted(years) + ratio.fitted
        common = product.fit.parameters("product", product.years, ("Ax", "Bx", "Kt", "common_order"))
        return Estimate(log_fitted, common | ratio.parameters("ratio", years), project, caveat)
