"""Shock years as evidence: of their excess over the forecast, a part lasts and the rest passes.

Of eight past episodes in the HMD, four left no excess behind, and four left about 5% for years; see
docs/accuracy.md. So half of a small excess is taken to last, never more than 5%, and it is as uncertain
as it is large.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.error import IndexTerm, Projection
from mortality.models.credibility.prior import STEADY_DEATHS, AgeBasis
from mortality.models.credibility.tracking import working_residual
from mortality.panel.population import Key, Population

_LASTING_SHARE, _MOST_LASTING, _LEAST_DOUBT = 0.5, 0.05, 0.02  # the last two at age 75
_PASSING_MEMORY = 1 / 3
_SLOW_MEMORY = 0.6  # the passing part's error shrinks at this slower pace, as it might itself
_SHOCK_SIZE, _SHOCK_REACH = 0.08, 25.0  # of a year's excess about the pool's, and over how many ages
_FORGOTTEN = 15  # after this many years, a shock is simply left out

Fitter = Callable[[Sequence[Population]], Sequence[Estimate]]


@dataclass(frozen=True)
class Aftermath:
    """One population's `excess` (age, shock year) in logs, and the part of it that lasts."""

    years: Ints
    excess: Floats
    lasting: Floats

    def effect(self, years: Ints) -> Floats:
        """(age, year): nothing before the shock, the excess during it, and what is left of it afterward."""
        since = years - self.years[-1]
        passing = np.outer(self.excess[:, -1] - self.lasting, _PASSING_MEMORY ** np.maximum(since, 0))
        during = self.excess[:, np.minimum(np.searchsorted(self.years, years), self.years.size - 1)]
        return np.where(since > 0, self.lasting[:, None] + passing, during) * (years >= self.years[0])

    def errors(self, years: Ints, scale: Floats, seen_since: int) -> list[IndexTerm]:
        """Each normal year that has been seen since the shock halves them."""
        reached, left = (years >= self.years[0])[:, None], 0.5**seen_since
        lasting = left * np.hypot(self.lasting, _LEAST_DOUBT * scale)
        passing = left * np.abs(self.excess[:, -1] - self.lasting)
        fading = _SLOW_MEMORY ** np.maximum(years - self.years[-1], 0)[:, None]
        return [
            IndexTerm(lasting[:, None], 1.0 * reached, fixed=True),
            IndexTerm(passing[:, None], fading * reached, fixed=True),
        ]


def with_aftermath(group: Sequence[Population], fit: Fitter, basis: AgeBasis) -> Sequence[Estimate]:
    """Measure the latest shock against a fit to the years before it, and carry what it leaves forward."""
    years = _latest_shock(group)
    earlier = [p.in_years(p.years < years[0]) for p in group if years.size and p.years[0] < years[0]]
    if not earlier:
        return fit(group)
    estimates = fit(earlier)
    scale = basis.taper / np.exp(-basis.constants.age_taper * (75 - 50) / 50)
    before = {p.key: (p, estimate) for p, estimate in zip(earlier, estimates, strict=True)}
    aftermaths = _aftermaths(group, before, years, basis, scale)
    if any(p.last_year > years[-1] for p in group):
        estimates = fit([_net_of(aftermaths[p.key].effect(p.years), p) for p in group])
    return [
        _carried(estimate, p, aftermaths[p.key], scale) for p, estimate in zip(group, estimates, strict=True)
    ]


def with_unread_shocks(estimate: Estimate, population: Population) -> Estimate:
    if population.in_shocks is None or population.in_shocks.last_year > population.years[0]:
        return estimate
    unread = "it has no normal year before its shock years, so those are not used"
    return replace(estimate, caveat=joined_caveats([estimate.caveat, unread]))


def _latest_shock(group: Sequence[Population]) -> Ints:
    """The last shock years with data that no normal year interrupts."""
    shocked = np.unique([year for p in group if p.in_shocks for year in p.in_shocks.years]).astype(int)
    normal = np.concatenate([p.years for p in group])
    if not shocked.size or shocked[-1] + _FORGOTTEN < normal.max():
        return shocked[:0]
    return shocked[shocked > normal[normal < shocked[-1]].max(initial=0)]


def _aftermaths(
    group: Sequence[Population],
    before: dict[Key, tuple[Population, Estimate]],
    years: Ints,
    basis: AgeBasis,
    scale: Floats,
) -> dict[Key, Aftermath]:
    """A population borrows the pool's excess as far as its own deaths, or its own years, fall short."""
    deaths, expected = np.zeros((2, years.size, len(group), basis.ages.size))
    for i, population in enumerate(group):
        if (shocked := population.in_shocks) and population.key in before:
            past, estimate = before[population.key]
            forecast = np.exp(estimate.project(int(years[-1]) - past.last_year).log_rate)
            _, here, there = np.intersect1d(years, shocked.years, return_indices=True)
            whole = population.with_shock_years()
            exposure = whole.effective_exposure[:, np.isin(whole.years, years)]
            deaths[here, i] = np.nan_to_num(shocked.rate[:, there] * exposure).T
            expected[here, i] = (forecast[:, years[here] - past.last_year - 1] * exposure).T
    excess = np.zeros(deaths.shape)
    for sex in {p.sex for p in group}:
        members = [i for i, p in enumerate(group) if p.sex == sex]
        pooled = np.array([group[i].pooled for i in members])
        common, own = np.zeros(basis.ages.size), np.zeros((len(members), basis.ages.size))
        for t in range(years.size):
            cells = deaths[t, members], expected[t, members]
            total = cells[1].sum(axis=1)
            weight = pooled * total / (total + STEADY_DEATHS)
            alone = _smooth_excess(*cells, np.tile(common, (len(members), 1)), basis)
            # A year that few have reported leans on the year before.
            common = (weight @ alone + common) / (weight.sum() + 1)
            excess[t, members] = _smooth_excess(*cells, common + _PASSING_MEMORY * own, basis)
            own = excess[t, members] - common
    most = _MOST_LASTING * scale
    lasting = most * np.tanh(_LASTING_SHARE * excess.mean(axis=0) / most)
    return {p.key: Aftermath(years, excess[:, i].T, lasting[i]) for i, p in enumerate(group)}


def _smooth_excess(deaths: Floats, expected: Floats, prior: Floats, basis: AgeBasis) -> Floats:
    """The posterior mode of smooth (population, age) curves of log excess around `prior`."""
    curves, precision = basis.curves, np.linalg.inv(basis.covariance(_SHOCK_SIZE, _SHOCK_REACH))
    shift = np.zeros((len(deaths), curves.shape[1]))
    for _ in range(2):
        mean = expected * np.exp(prior + shift @ curves.T)
        weight = mean / (1 + basis.constants.scatter**2 * mean)
        score = (weight * working_residual(deaths, mean)) @ curves - shift @ precision
        information = (curves.T * weight[:, None]) @ curves
        shift += np.linalg.solve(information + precision, score[..., None])[..., 0]
    return prior + shift @ curves.T


def _net_of(effect: Floats, population: Population) -> Population:
    factor = np.exp(effect)
    return replace(population, rate=population.rate / factor, exposure=population.exposure * factor)


def _carried(estimate: Estimate, population: Population, aftermath: Aftermath, scale: Floats) -> Estimate:
    seen_since = int((population.years > aftermath.years[-1]).sum())

    def project(horizon: int) -> Projection:
        years, normal = population.last_year + np.arange(1, horizon + 1), estimate.project(horizon)
        effect = aftermath.effect(years)
        return Projection(
            normal.log_rate + effect,
            [*normal.errors, *aftermath.errors(years, scale, seen_since)],
            aftermath=effect,
        )

    parameters = {
        "shock_excess": Parameter(
            ("age", "shock_year"),
            aftermath.excess,
            "excess log rate in a shock year",
            coords={"shock_year": aftermath.years},
        ),
        "shock_lasting": Parameter(("age",), aftermath.lasting, "part of that excess that is taken to last"),
    }
    log_fitted = estimate.log_fitted + aftermath.effect(population.years)
    return replace(
        estimate, log_fitted=log_fitted, parameters={**estimate.parameters, **parameters}, project=project
    )
