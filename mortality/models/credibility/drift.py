"""The pool's common level, and the credibility estimates of its drift.

The drift is the yearly change in the log rate, so it is the rate of mortality improvement with a minus sign.
"""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.models.credibility.basis import AgeBasis
from mortality.models.credibility.prior import prior_drift

_MAX_REPORTING_LAG = 10  # years after its last data for which a population counts as yet to report
_HALF_WEIGHT_LOCAL_DEATHS = (
    100  # a year with this many deaths around an age has half weight in the slope there
)
_WINDOW_YEARS = 10  # the length of the periods between which the drift's variance is measured
_VARIANCE_SMOOTHING_LENGTH = 15  # over ages, for that variance
# Over such a period, the changes in countries' mean log rates at the pension ages differ by at least this much.
_MIN_COUNTRY_SD = 0.035


@dataclass(frozen=True)
class CommonDrift:
    """Estimates of the common drift, as coefficients of the age basis, and their credibility factors by age.

    Attributes
    ----------
    historical
        The drift of the past decades, with little shrinkage. The filter uses it.
    recent
        The drift of the last few years, from which the forecast starts.
    long_run
        The drift to which the forecast converges.
    sampling_credibility
        Z1, which is low where the deaths are too few to estimate a slope.
    stability_credibility
        Z2, which is low where the pool is small and its drift has varied between decades.
    correlation
        How far the pool's populations move as one, which lowers their effective number in Z2.
    """

    historical: Floats
    recent: Floats
    long_run: Floats
    sampling_credibility: Floats
    stability_credibility: Floats
    correlation: float


def common_level(level: Floats, present: Floats, weight: Floats) -> Floats:
    """A chain index of the populations' levels, as (year, coefficient), from 0 in the first year.

    Each link is the weighted mean change of the populations with data in both years, so that entries and exits
    do not shift the index.
    """
    link_weight = (present[1:] & present[:-1]) * weight + 1e-12 * weight
    total_change = np.einsum("tp,tpk->tk", link_weight, np.diff(level, axis=0))
    changes = total_change / link_weight.sum(axis=1, keepdims=True)
    return np.vstack([np.zeros(level.shape[2]), np.cumsum(changes, axis=0)])


def with_late_reporters(
    common: Floats, years: Ints, present: Floats, weight: Floats, drift: Floats
) -> Floats:
    """The common level, with the populations that have yet to report a year assumed to follow `drift`.

    Otherwise the innovation of the first country to report would enter every forecast permanently.
    """
    last_reported = np.maximum.accumulate(np.where(present, years[:, None], -np.inf))
    active = last_reported >= years[:, None] - _MAX_REPORTING_LAG
    reported_share = (present @ weight) / (active @ weight + 1e-12)
    expected = np.diff(years)[:, None] * drift
    changes = expected + reported_share[1:, None] * (np.diff(common, axis=0) - expected)
    return np.vstack([common[0], np.cumsum(changes, axis=0)])


def excess_correlation(years: Ints, level: Floats, present: Floats, weight: Floats, basis: AgeBasis) -> float:
    """How far the populations move as one, as the regions of one nation do: 0 for countries, and 1 for copies.

    It is the share by which the variance between their changes over a decade falls short of that between countries.
    `level` is (year, population, coefficient).
    """
    start, end = _windows(years)
    ages = basis.pension_ages if basis.pension_ages.any() else np.ones(basis.ages.size, bool)
    mean_level = level @ basis.functions[ages].mean(axis=0)
    included = weight * (present[start] & present[end])
    compared = (included > 0).sum(axis=1) > 1
    if not compared.any():
        return 0.0
    start, end, included = start[compared], end[compared], included[compared]
    share = included / included.sum(axis=1, keepdims=True)
    change = mean_level[end] - mean_level[start]
    deviation = change - (share * change).sum(axis=1, keepdims=True)
    variance = (share * deviation**2).sum(axis=1) / (1 - (share**2).sum(axis=1))
    between_countries = _MIN_COUNTRY_SD**2 * ((years[end] - years[start]) / _WINDOW_YEARS) ** 1.5
    return max(1 - float(variance.sum() / between_countries.sum()), 0.0)


def effective_size(weight: Floats, correlation: float) -> float:
    """The number of independent populations of equal weight whose mean has the variance of the pool's."""
    size = weight.sum() ** 2 / (weight @ weight)
    return float(size / (1 + (size - 1) * correlation))


def common_drift(
    years: Ints,
    common: Floats,
    present: Floats,
    weight: Floats,
    deaths: Floats,
    fitted_deaths: Floats,
    correlation: float,
    basis: AgeBasis,
) -> CommonDrift:
    """Estimate the drift of the `common` level, given the pool's actual and fitted deaths by (year, age).

    At each age, b is the level's slope by discounted least squares, V its Poisson variance, S^2 the variance of
    the drift between decades, n the effective number of populations, and m0 the prior drift. Then

        long_run = m0 + Z1 Z2 (b - m0),  Z1 = 1 / (1 + V / sd1^2),  Z2 = 1 / (1 + S^2 / (n sd2^2))

    where sd1 and sd2 are the hyperparameters `credible_drift_sd` and `future_drift_sd`, scaled to the age.
    """
    prior = basis.prior
    years_ago = years[-1] - years
    reported_weight = present @ weight + 1e-12
    size = effective_size(weight, correlation)
    kernel = np.exp(-0.5 * (basis.distance / prior.deaths_smoothing_length) ** 2)
    local_deaths = fitted_deaths @ kernel + 1e-9
    smoothed = common @ basis.functions.T @ basis.smoother.T
    # Where deaths are few, the filter shrinks the level toward its prediction. Adding the residual back
    # removes that bias from the slope.
    unshrunk = smoothed + (deaths - fitted_deaths) @ kernel / local_deaths

    def credible_slope(half_life: float, prior_mean: Floats, prior_sd: float) -> tuple[Floats, Floats]:
        """The slope at each age, shrunk toward `prior_mean`, and its credibility factor."""
        by_year = reported_weight * 0.5 ** (years_ago / half_life)
        by_cell = by_year[:, None] * local_deaths / (local_deaths + _HALF_WEIGHT_LOCAL_DEATHS)
        centred = years[:, None] - years @ by_cell / by_cell.sum(axis=0)
        contrast = by_cell * centred / np.maximum((by_cell * centred**2).sum(axis=0), 1e-30)
        slope = (contrast * unshrunk).sum(axis=0)
        variance = (contrast**2 / local_deaths).sum(axis=0)
        if years.size > 1:
            credibility = 1 / (1 + variance / (prior_sd * basis.sd_scale) ** 2)
        else:
            credibility = np.zeros(basis.ages.size)
        return prior_mean + credibility * (slope - prior_mean), credibility

    m0 = prior_drift(basis.ages)
    # The filter's drift has the weaker prior, since a biased drift would make the filtered level lag the data.
    historical, _ = credible_slope(prior.long_half_life, m0, prior.historical_drift_sd)
    credible, z1 = credible_slope(prior.long_half_life, m0, prior.credible_drift_sd)
    future_variance = (prior.future_drift_sd * basis.sd_scale) ** 2
    z2 = 1 / (1 + _variance_between_decades(years, smoothed, basis) / size / future_variance)
    long_run = m0 + z2 * (credible - m0)
    recent, _ = credible_slope(prior.short_half_life, credible, prior.recent_drift_sd)
    # In a small pool, part of the recent drift is transitory noise that has not averaged out.
    recent -= prior.recent_transitory_share / size * (recent - long_run)
    return CommonDrift(
        historical=historical @ basis.functions,
        recent=recent @ basis.functions,
        long_run=long_run @ basis.functions,
        sampling_credibility=z1,
        stability_credibility=z2,
        correlation=correlation,
    )


def _variance_between_decades(years: Ints, level: Floats, basis: AgeBasis) -> Floats:
    """By age, the variance of the (year, age) level's mean yearly change over rolling windows."""
    start, end = _windows(years)
    if not end.size:
        return np.zeros(level.shape[1])
    drifts = (level[end] - level[start]) / (years[end] - years[start])[:, None]
    kernel = np.exp(-0.5 * (basis.distance / _VARIANCE_SMOOTHING_LENGTH) ** 2)
    return kernel @ drifts.var(axis=0) / kernel.sum(axis=1)


def _windows(years: Ints) -> tuple[Ints, Ints]:
    """The positions of the first and last years of each rolling window."""
    window = min(_WINDOW_YEARS, max(np.ptp(years) // 2, 1))
    start = np.searchsorted(years, years - window, side="right") - 1
    end = np.flatnonzero(start >= 0)
    return start[end], end
