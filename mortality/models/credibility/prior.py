"""The credibility model's priors. The symbols are those of `model.Credibility`."""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints

# The yearly deaths at which a population's Poisson noise is taken to equal the variance of its innovations.
HALF_WEIGHT_DEATHS = 5000


@dataclass(frozen=True)
class Hyperparameters:
    """The model's fixed settings. docs/methods/credibility.md gives the origin of each.

    A name that ends in `_sd` is a standard deviation of log rates, or of their yearly change. One that ends
    in `_length` is the length scale of a kernel. Lengths, half-lives and horizons are in years.
    """

    # The state equations, at age 50. See `AgeBasis.covariance`.
    common_sd: float = 0.02  # u, the innovation that all populations share
    common_length: float = 15.0
    level_sd: float = 0.01  # v, a population's permanent innovation
    level_length: float = 12.0
    deviation_sd: float = 0.003  # w, the innovation in its deviation from the common drift
    deviation_length: float = 25.0
    transitory_sd: float = 0.007  # e, its effect of a single year
    transitory_length: float = 30.0
    age_decay: float = 0.5  # standard deviations fall by the factor exp(-age_decay) every 50 years of age
    deviation_persistence: float = 0.9  # the autoregressive coefficient of the deviation d
    deviation_ageing: float = 0.8  # the years of age by which an adult deviation moves up each year

    # The prior of a population's level before its first year of data, at age 50.
    initial_level_sd: float = 0.4  # a shift at all ages
    initial_shape_sd: float = 0.25  # a smooth curve over ages
    initial_shape_length: float = 20.0

    # The observation equation.
    overdispersion_sd: float = 0.02  # the noise of a single cell beyond Poisson noise
    age_effect_sd: float = 0.012  # the effect of a single age: once for the pool, and once for a population
    cohort_anomaly_sd: float = 0.02  # the effect of a single year of birth

    # The regression that estimates the smooth cohort effect g. See `cohorts.smooth_effects`.
    cohort_sd: float = 0.07
    cohort_length: float = 10.0  # over years of birth
    cohort_overdispersion_sd: float = 0.03  # the noise of a single cell beyond Poisson noise
    nuisance_level_sd: float = 0.5  # a smooth age pattern
    nuisance_trend_sd: float = 0.015  # a linear trend at each age
    nuisance_age_length: float = 30.0  # of both, over ages
    nuisance_period_sd: float = 0.05  # each year's intercept and slope over ages
    nuisance_period_length: float = 8.0  # over calendar years

    # The estimator of the common drift, at age 50. See `drift.common_drift`.
    long_half_life: float = 15.0  # of the weights on past years, for the long-run drift
    short_half_life: float = 3.0  # the same, for the recent drift
    drift_smoothing_length: float = 6.0  # over ages, for the common level
    deaths_smoothing_length: float = 20.0  # over ages, for the deaths that give the drift's sampling error
    historical_drift_sd: float = 0.022  # the past drift about the prior drift, for use in the filter
    credible_drift_sd: float = 0.01  # the same, for use in the forecast; it gives Z1
    future_drift_sd: float = 0.004  # the future drift about the prior drift; it gives Z2
    recent_drift_sd: float = 0.006  # the recent drift about the long-run estimate
    recent_transitory_share: float = 0.5  # of the recent less the long-run drift, in a pool of one country

    # The forecast.
    recent_drift_persistence: float = 0.9  # the share of the recent less the long-run drift left after a year
    sex_gap_persistence: float = 0.95  # the same, of a sex's long-run drift less the mean of the sexes'
    other_sex_weight: float = 0.2  # the weight of the country's other sex in the last deviation d
    convergence: float = 0.002  # the share of a population's gap to the pool that closes each year
    old_age_convergence: float = 8.5  # its multiple at age 100, where gaps are partly misreported ages
    cohort_fade_horizons: tuple[int, int] = (
        15,
        40,
    )  # between these, the cohort part of improvement goes to 0

    # The forecast error, at age 50. See `forecast.errors`.
    drift_change_sd: float = 0.0012  # the yearly step of a random walk in the common drift
    young_error_multiple: float = (
        2.0  # of a population's variances up to age 45, where errors have heavy tails
    )


def prior_drift(ages: Ints) -> Floats:
    """The prior mean of the yearly change in log rates: -2% up to age 80, rising linearly to 0 at 105."""
    return -np.interp(ages, [80, 105], [0.02, 0.0])
