"""Excess mortality in shock years, and the part of it that the credibility model carries into its forecast.

The excess is the log rate less its forecast from the earlier years. At j years after the last shock year, it is

    permanent + (last excess - permanent) / 3^j,  with  permanent = cap tanh(mean excess / (2 cap))

Of eight past episodes in the HMD, four left no excess and four left about 5% for years; see docs/accuracy.md.
So half of a small excess is taken to be permanent, up to a cap of 5%, with a standard error at least as large.

The errors of the permanent and the transitory part are in the forecast error. Once normal years follow the shock,
those two parts are updated by what the years show (see `_updated`), and only the remainder reaches the filter. So a
refit keeps as much of a surprising year as the simulated paths do.

Shock years are those that the user marks as exceptional, such as a pandemic's, and all others are normal years. The
excess that is forecast is a projection's `aftermath`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.error import IndexTerm, Projection
from mortality.messages.finding import Finding
from mortality.models.credibility.basis import AgeBasis, sd_scale
from mortality.models.credibility.kalman import working_residual, working_weight
from mortality.models.credibility.prior import HALF_WEIGHT_DEATHS
from mortality.panel.population import Key, Population

_PERMANENT_SHARE = 0.5  # of a small excess
_REFERENCE_AGE = 75  # the next two are for this age, and are larger among the young
_PERMANENT_CAP = 0.05
_MIN_PERMANENT_SD = 0.02
_TRANSITORY_PERSISTENCE = 1 / 3  # the share of the transitory excess that is left after a year
_TRANSITORY_SD_PERSISTENCE = 0.6  # the same for its standard error, since the excess may decay more slowly
_EXCESS_SD = 0.08  # the prior standard deviation of a population's excess about the pool's, at age 50
_EXCESS_LENGTH = 25.0  # its length scale over ages
_MAX_YEARS_SINCE_SHOCK = 15  # an older shock is only left out of the fit
_NEWTON_STEPS = 2
_SURPRISE_LENGTH = 10.0  # over ages, of the kernel that smooths the deaths in the years after the shock

_UNUSED_SHOCK_YEARS = Finding.warning(
    "unused_shock_years",
    "The population has no normal year before its shock years, so its data for those years is not used.",
)

GroupFitter = Callable[[Sequence[Population]], Sequence[Estimate]]


@dataclass(frozen=True)
class ShockExcess:
    """One population's excess log rate.

    Attributes
    ----------
    years, excess
        The shock years, and the excess in them by (age, shock year).
    permanent
        By age, the part that is expected to remain, given the shock years alone.
    correction
        The estimated errors of the permanent and the transitory part, as (age, 2). They are 0 until a normal
        year follows the shock.
    sd
        The standard deviations of those two errors, as (age, 2).
    correlation_root
        A square root of the correlation between ages of each error, as (age, factor).
    """

    years: Ints
    excess: Floats
    permanent: Floats
    correction: Floats
    sd: Floats
    correlation_root: Floats

    @classmethod
    def of(cls, years: Ints, excess: Floats, basis: AgeBasis) -> "ShockExcess":
        age_scale = basis.sd_scale / sd_scale(_REFERENCE_AGE, basis.prior)
        cap = _PERMANENT_CAP * age_scale
        permanent = cap * np.tanh(_PERMANENT_SHARE * excess.mean(axis=1) / cap)
        permanent_sd = np.hypot(permanent, _MIN_PERMANENT_SD * age_scale)
        sd = np.column_stack([permanent_sd, np.abs(excess[:, -1] - permanent)])
        root = basis.factor_loadings(basis.covariance(_EXCESS_SD, _EXCESS_LENGTH))
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        return cls(years, excess, permanent, np.zeros(sd.shape), sd, root)

    def effect(self, years: Ints) -> Floats:
        """The excess by (age, year): 0 before the shock, as estimated during it, and decaying afterward."""
        years_since = years - self.years[-1]
        decay = _TRANSITORY_PERSISTENCE ** np.maximum(years_since, 0)
        after = self.permanent[:, None] + np.outer(self.excess[:, -1] - self.permanent, decay)
        after += self.correction @ self.responses(years).T
        during = self.excess[:, np.minimum(np.searchsorted(self.years, years), self.years.size - 1)]
        has_begun = years >= self.years[0]
        return np.where(years_since > 0, after, during) * has_begun

    def responses(self, years: Ints) -> Floats:
        """The effect of an error of 1 in the permanent and in the transitory part, as (year, 2)."""
        decay = _TRANSITORY_SD_PERSISTENCE ** np.maximum(years - self.years[-1], 0)
        return np.column_stack([np.ones(years.size), decay]) * (years >= self.years[0])[:, None]

    def errors(self, last_year: int, horizon: int) -> list[IndexTerm]:
        """The errors of the two parts in the years after `last_year`.

        The filtered level has absorbed any error that was present in `last_year`, so only its change counts.
        """
        responses = self.responses(last_year + np.arange(horizon + 1))
        changes = responses[1:] - responses[0]
        return [
            IndexTerm(sd[:, None] * self.correlation_root, change[:, None], fixed=True)
            for sd, change in zip(self.sd.T, changes.T, strict=True)
        ]


def fit_with_shock_excess(
    group: Sequence[Population], fit: GroupFitter, basis: AgeBasis
) -> Sequence[Estimate]:
    """Fit the normal years by `fit`, and add the latest shock's excess to the fitted and forecast rates."""
    shock_years = _latest_shock_years(group)
    if not shock_years.size:
        return fit(group)
    earlier = [p.in_years(p.years < shock_years[0]) for p in group if p.years[0] < shock_years[0]]
    if not earlier:
        return fit(group)
    estimates = fit(earlier)
    baselines = {p.key: (p, estimate) for p, estimate in zip(earlier, estimates, strict=True)}
    deaths, expected = _actual_and_expected(group, baselines, shock_years)
    excess = _credible_excess(group, deaths, expected, basis)
    shocks = [ShockExcess.of(shock_years, excess[:, i].T, basis) for i in range(len(group))]
    if any(p.last_year > shock_years[-1] for p in group):
        for i, population in enumerate(group):
            if population.last_year > shock_years[-1] and population.key in baselines:
                shocks[i] = _updated(shocks[i], population, *baselines[population.key], basis)
        estimates = fit([_net_of_excess(p, shock) for p, shock in zip(group, shocks, strict=True)])
    return [
        _with_excess(estimate, p, shock) for estimate, p, shock in zip(estimates, group, shocks, strict=True)
    ]


def shock_findings(population: Population) -> list[Finding]:
    if population.in_shocks is None or population.in_shocks.last_year > population.years[0]:
        return []
    return [_UNUSED_SHOCK_YEARS]


def _latest_shock_years(group: Sequence[Population]) -> Ints:
    """The last run of shock years with data that no normal year interrupts. It is empty if that is too old."""
    shocked = np.unique([year for p in group if p.in_shocks for year in p.in_shocks.years]).astype(int)
    normal = np.concatenate([p.years for p in group])
    if not shocked.size or shocked[-1] + _MAX_YEARS_SINCE_SHOCK < normal.max():
        return shocked[:0]
    last_normal_before = normal[normal < shocked[-1]].max(initial=0)
    return shocked[shocked > last_normal_before]


def _actual_and_expected(
    group: Sequence[Population], baselines: dict[Key, tuple[Population, Estimate]], years: Ints
) -> tuple[Floats, Floats]:
    """The deaths by (shock year, population, age), and those that a fit to the earlier years expects.

    Both are 0 where a population has no data in the shock year, or none before it.
    """
    deaths, expected = np.zeros((2, years.size, len(group), group[0].ages.size))
    for i, population in enumerate(group):
        shocked = population.in_shocks
        if shocked is None or population.key not in baselines:
            continue
        earlier, estimate = baselines[population.key]
        forecast = np.exp(estimate.project(int(years[-1]) - earlier.last_year).log_rate)
        _, rows, columns = np.intersect1d(years, shocked.years, return_indices=True)
        complete = population.with_shock_years()
        exposure = complete.effective_exposure[:, np.isin(complete.years, years)]
        deaths[rows, i] = np.nan_to_num(shocked.rate[:, columns] * exposure).T
        expected[rows, i] = (forecast[:, years[rows] - earlier.last_year - 1] * exposure).T
    return deaths, expected


def _credible_excess(
    group: Sequence[Population], deaths: Floats, expected: Floats, basis: AgeBasis
) -> Floats:
    """The excess log rate by (shock year, population, age), shrunk toward that of the pool of the same sex."""
    excess = np.zeros(deaths.shape)
    for sex in {p.sex for p in group}:
        members = [i for i, p in enumerate(group) if p.sex == sex]
        pooled = np.array([group[i].pooled for i in members])
        common = np.zeros(basis.ages.size)
        specific = np.zeros((len(members), basis.ages.size))
        for t in range(len(deaths)):
            actual, mean = deaths[t, members], expected[t, members]
            total = mean.sum(axis=1)
            weight = pooled * total / (total + HALF_WEIGHT_DEATHS)
            separate = _posterior_excess(actual, mean, np.tile(common, (len(members), 1)), basis)
            # The previous year's common excess has the weight 1, which matters if few populations have reported.
            common = (weight @ separate + common) / (weight.sum() + 1)
            prior_mean = common + _TRANSITORY_PERSISTENCE * specific
            excess[t, members] = _posterior_excess(actual, mean, prior_mean, basis)
            specific = excess[t, members] - common
    return excess


def _posterior_excess(deaths: Floats, expected: Floats, prior_mean: Floats, basis: AgeBasis) -> Floats:
    """The posterior mode of the excess by (population, age), as `prior_mean` plus a smooth curve over ages."""
    functions = basis.functions
    prior_precision = np.linalg.inv(basis.covariance(_EXCESS_SD, _EXCESS_LENGTH))
    coefficients = np.zeros((len(deaths), functions.shape[1]))
    for _ in range(_NEWTON_STEPS):
        mean = expected * np.exp(prior_mean + coefficients @ functions.T)
        weight = working_weight(mean, basis.prior.overdispersion_sd)
        score = (weight * working_residual(deaths, mean)) @ functions - coefficients @ prior_precision
        information = (functions.T * weight[:, None]) @ functions
        coefficients += np.linalg.solve(information + prior_precision, score[..., None])[..., 0]
    return prior_mean + coefficients @ functions.T


def _updated(
    shock: ShockExcess, population: Population, earlier: Population, baseline: Estimate, basis: AgeBasis
) -> ShockExcess:
    """Condition the errors of the shock's two parts on the normal years that have followed it.

    At each age, those years' log ratios of actual to expected deaths are the sum of these two errors, the error of
    the `baseline` forecast from the `earlier` years, and Poisson noise. All are Gaussian with known covariances.
    """
    after = population.years > shock.years[-1]
    years = population.years[after]
    steps = years - earlier.last_year - 1
    projection = baseline.project(int(steps[-1]) + 1)
    exposure = np.nan_to_num(population.effective_exposure[:, after] * np.isfinite(population.rate[:, after]))
    kernel = np.exp(-0.5 * (basis.distance / _SURPRISE_LENGTH) ** 2)
    deaths = kernel @ np.nan_to_num(population.rate[:, after] * exposure)
    expected = kernel @ (exposure * np.exp(projection.log_rate[:, steps] + shock.effect(years)))
    surprise = working_residual(deaths, expected)

    responses = shock.responses(years)
    with_errors = shock.sd[:, :, None] ** 2 * responses.T  # the covariance, as (age, part, year)
    noise = 1 / np.maximum(expected, 1e-12) + basis.prior.transitory_sd**2
    covariance = responses @ with_errors + noise[..., None] * np.eye(years.size)
    for term in projection.errors:
        assert isinstance(term, IndexTerm)
        root = term.root[steps]
        covariance += (term.loading**2).sum(axis=1)[:, None, None] * (root @ root.T)
    gain = with_errors @ np.linalg.inv(covariance)
    variance = shock.sd**2 - (gain * with_errors).sum(axis=2)
    correction = (gain @ surprise[..., None])[..., 0]
    return replace(shock, correction=correction, sd=np.sqrt(np.maximum(variance, 0.0)))


def _net_of_excess(population: Population, shock: ShockExcess) -> Population:
    """The population with the excess taken out of its rates. Its exposure is scaled up, to keep its deaths."""
    factor = np.exp(shock.effect(population.years))
    return replace(population, rate=population.rate / factor, exposure=population.exposure * factor)


def _with_excess(estimate: Estimate, population: Population, shock: ShockExcess) -> Estimate:
    def project(horizon: int) -> Projection:
        baseline = estimate.project(horizon)
        effect = shock.effect(population.last_year + np.arange(1, horizon + 1))
        errors = [*baseline.errors, *shock.errors(population.last_year, horizon)]
        return Projection(baseline.log_rate + effect, errors, aftermath=effect)

    parameters = {
        "shock_excess": Parameter(
            ("age", "shock_year"),
            shock.excess,
            "excess log rate in a shock year",
            coords={"shock_year": shock.years},
        ),
        "shock_lasting": Parameter(
            ("age",),
            shock.permanent + shock.correction[:, 0],
            "permanent part of the shock's excess log rate",
        ),
    }
    log_fitted = estimate.log_fitted + shock.effect(population.years)
    return replace(
        estimate, log_fitted=log_fitted, parameters={**estimate.parameters, **parameters}, project=project
    )
