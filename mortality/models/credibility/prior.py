"""What the model assumes before it sees data: how far, how fast and how smoothly mortality moves."""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Bools, Floats, Ints

STEADY_DEATHS = 5000  # with this many deaths a year, chance weighs as much as a population's usual shocks
_BASIS_SIZE = 24


@dataclass(frozen=True)
class Constants:
    """Sizes are standard deviations of log rates at age 50, and times are in years.

    docs/accuracy.md says which backtests they were chosen on.
    """

    level_step: float = 0.01  # a population's own lasting shock each year
    slope_step: float = 0.003  # the yearly change in its departure from the common pace
    passing: float = 0.007  # its shocks that last a single year
    common_step: float = 0.02  # the shock that all populations share
    age_taper: float = 0.5  # all four shrink with age, by exp(-this) every 50 years
    level_reach: float = 12.0  # over how many years of age a level shock is correlated
    slope_reach: float = 25.0
    slope_memory: float = 0.9  # the share of a departure from the common pace that lasts into next year
    cohort_share: float = 0.8  # the share of that departure which ages with the adult cohorts
    sex_share: float = 0.2  # the weight of the other sex's departure
    scatter: float = 0.02  # variation of single cells beyond Poisson noise
    spike_size: float = 0.02  # a single cohort's anomaly
    cohort_size: float = 0.07  # a generation's effect
    cohort_reach: float = 10.0  # over how many years of birth it is correlated
    cohort_fades: tuple[int, int] = (15, 40)  # between these horizons, its own pace of improvement fades out
    cohort_scatter: float = 0.03  # the variation of single cells about that fit
    rival_trend: float = 0.015  # a trend by age, which may explain the same cells
    rival_period: float = 0.05  # a period's level and tilt, which may too
    age_detail: float = 0.012  # a population's own effect of a single age
    long_half_life: float = 15.0  # of the weights on past years in the common long-run pace
    short_half_life: float = 3.0  # the same, for the recent pace
    recent_memory: float = 0.9  # how the recent pace gives way to the long-run one
    pace_smoothing: float = 6.0  # over ages
    noise_reach: float = 20.0  # over how many years of age deaths tell of the same pace
    # How far a pool's pace may be from the usual one: in its past, when its deaths are few, and in future.
    past_pace_error: float = 0.022
    proven_pace_error: float = 0.01
    future_pace_error: float = 0.004
    recent_pace_error: float = 0.006  # how far the recent pace may be from the long-run one
    recent_luck: float = 0.5  # the share of that gap which is taken for luck, in a pool of one country
    start_level: float = 0.4  # a population's distance from the pool at all ages, before any data
    start_shape: float = 0.25  # and that of its shape
    convergence: float = 0.002  # the share of the gap to the pool that closes each year
    old_age_convergence: float = 8.5  # how many times faster at 100, where gaps are partly errors of age


def usual_pace(ages: Ints) -> Floats:
    """The yearly change of log rates that is assumed where the data cannot tell."""
    return -np.interp(ages, [80, 105], [0.02, 0.0])


def matern(distance: Floats, reach: float) -> Floats:
    scaled = np.sqrt(3) * distance / reach
    return (1 + scaled) * np.exp(-scaled)


class AgeBasis:
    """Smooth curves over ages, with finer detail in childhood, and the prior covariances on them."""

    def __init__(self, ages: Ints, constants: Constants) -> None:
        self.ages, self.constants, c = ages, constants, constants
        stretched = ages + 8.0 * np.log1p(ages)
        self.distance = np.abs(np.subtract.outer(stretched, stretched))
        self.taper = np.exp(-c.age_taper * (ages - 50) / 50)
        self.smoother = _local_lines(stretched, c.pace_smoothing, ages >= 60)
        size = min(ages.size, max(round(_BASIS_SIZE * np.ptp(stretched) / 136), 4))
        # A smooth kernel's leading eigenvectors, each age weighted by the stretch of the scale that it covers.
        spacing = np.sqrt(np.gradient(stretched)) if ages.size > 1 else np.ones(1)
        vectors = np.linalg.eigh(matern(self.distance, 8.0) * np.outer(spacing, spacing))[1]
        self.curves = np.linalg.qr(vectors[:, ::-1][:, :size] / spacing[:, None])[0]
        self.start = self.covariance(c.start_shape, 20.0) + self.covariance(c.start_level, np.inf)
        self.level = self.covariance(c.level_step, c.level_reach)
        self.slope = self.covariance(c.slope_step, c.slope_reach)
        self.passing = self.covariance(c.passing, 30.0)
        self.common = self.covariance(c.common_step, 15.0)
        adult = c.cohort_share * np.clip((ages - 20) / 20, 0.0, 1.0)
        aged = np.column_stack([np.interp(ages - adult, ages, curve) for curve in self.curves.T])
        self.slope_transition = c.slope_memory * self.curves.T @ aged

    def covariance(self, size: float, reach: float) -> Floats:
        """Part of each shock moves all ages together."""
        over_ages = size**2 * (0.3 + 0.7 * matern(self.distance, reach)) * np.outer(self.taper, self.taper)
        return self.curves.T @ over_ages @ self.curves


def _local_lines(points: Floats, reach: float, linear: Bools) -> Floats:
    """A smoothing matrix of local means, or where `linear` of local lines, which keep a slope at the edge."""
    offset = points - points[:, None]
    kernel = np.exp(-0.5 * (offset / reach) ** 2)
    kernel /= kernel.sum(axis=1, keepdims=True)
    centre = (kernel * offset).sum(axis=1, keepdims=True)
    spread = (kernel * (offset - centre) ** 2).sum(axis=1, keepdims=True) + 1e-6
    return kernel * (1 - linear[:, None] * centre * (offset - centre) / spread)
