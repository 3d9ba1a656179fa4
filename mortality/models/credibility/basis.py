"""The smooth basis over ages in which the credibility model's states are expressed."""

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.models.credibility.prior import Hyperparameters

# Ages 0-99 span 136 years of the stretched age scale, and get 24 basis functions. Other spans get pro rata.
_FULL_SPAN, _FULL_SIZE = 136, 24
_MIN_SIZE = 4
_BASIS_LENGTH = 8.0  # of the kernel whose eigenvectors are the basis functions
_LOCAL_LINEAR_AGE = 60
_ERROR_FACTORS = 8
_PENSION_AGES = (60, 89)
_PENSION_AGE_WEIGHT = 4.0  # the extra weight of their mean level in `trend_metric`


class AgeBasis:
    """Orthonormal smooth functions of age, and the state equations' matrices in their coefficients.

    Distances between ages are on the stretched scale x + 8 log(1 + x), which gives childhood finer detail.

    Attributes
    ----------
    functions
        The basis B, as (age, coefficient).
    sd_scale
        The multiple of a prior standard deviation at each age.
    smoother
        An (age, age) matrix that smooths the common level before its drift is estimated.
    initial_covariance, common_covariance, level_covariance, deviation_covariance, transitory_covariance
        The covariances of the first level, and of u, v, w and e at a volatility of 1.
    winter_covariance
        The covariance of a winter effect whose variance is 1 at every age.
    pension_ages
        Which of the ages are from 60 to 89.
    trend_metric
        The quadratic form that measures innovations for the forecast error: the covariance of v, plus a multiple
        of its part that the mean level at the pension ages explains.
    deviation_transition
        The matrix F, which damps the deviation d and moves it up with the adult cohorts.
    """

    def __init__(self, ages: Ints, prior: Hyperparameters) -> None:
        self.ages = ages
        self.prior = prior
        stretched = ages + 8.0 * np.log1p(ages)
        self.distance = np.abs(np.subtract.outer(stretched, stretched))
        self.sd_scale = sd_scale(ages, prior)
        self.smoother = _local_regression(stretched, prior.drift_smoothing_length, ages >= _LOCAL_LINEAR_AGE)
        self.functions = _basis_functions(stretched, self.distance)

        initial_shape = self.covariance(prior.initial_shape_sd, prior.initial_shape_length)
        self.initial_covariance = initial_shape + self.covariance(prior.initial_level_sd, np.inf)
        self.common_covariance = self.covariance(prior.common_sd, prior.common_length)
        self.level_covariance = self.covariance(prior.level_sd, prior.level_length)
        self.deviation_covariance = self.covariance(prior.deviation_sd, prior.deviation_length)
        self.transitory_covariance = self.covariance(prior.transitory_sd, prior.transitory_length)
        self.winter_covariance = self._in_coefficients(self._correlation(prior.transitory_length))

        self.pension_ages = (ages >= _PENSION_AGES[0]) & (ages <= _PENSION_AGES[1])
        self.trend_metric = self.level_covariance.copy()
        if self.pension_ages.any():
            mean = self.functions[self.pension_ages].mean(axis=0)
            with_mean = self.level_covariance @ mean
            self.trend_metric += _PENSION_AGE_WEIGHT * np.outer(with_mean, with_mean) / (mean @ with_mean)

        ageing = prior.deviation_ageing * np.clip((ages - 20) / 20, 0.0, 1.0)
        shifted = np.column_stack([np.interp(ages - ageing, ages, function) for function in self.functions.T])
        self.deviation_transition = prior.deviation_persistence * self.functions.T @ shifted

    def covariance(self, sd: float, length: float) -> Floats:
        """The covariance of the coefficients of a random curve, whose standard deviation at age 50 is `sd`."""
        over_ages = sd**2 * self._correlation(length) * np.outer(self.sd_scale, self.sd_scale)
        return self._in_coefficients(over_ages)

    def factor_loadings(self, covariance: Floats) -> Floats:
        """The leading principal components as (age, factor), rescaled to keep the total variance at each age."""
        values, vectors = np.linalg.eigh(covariance)
        leading = self.functions @ (vectors * np.sqrt(np.maximum(values, 0.0)))[:, -_ERROR_FACTORS:]
        variance = ((self.functions @ covariance) * self.functions).sum(axis=1)
        return leading * np.sqrt(variance / (leading**2).sum(axis=1))[:, None]

    def _correlation(self, length: float) -> Floats:
        """The correlation between ages of a random curve. 30% of its variance is common to all ages."""
        return 0.3 + 0.7 * matern(self.distance, length)

    def _in_coefficients(self, over_ages: Floats) -> Floats:
        return self.functions.T @ over_ages @ self.functions


def sd_scale(ages: Ints | int, prior: Hyperparameters) -> Floats:
    """A prior standard deviation at these ages, as a multiple of that at age 50."""
    return np.exp(-prior.age_decay * (ages - 50) / 50)


def matern(distance: Floats, length: float) -> Floats:
    """The Matérn correlation of smoothness 3/2."""
    scaled = np.sqrt(3) * distance / length
    return (1 + scaled) * np.exp(-scaled)


def _basis_functions(stretched: Floats, distance: Floats) -> Floats:
    """A smooth kernel's leading eigenvectors, with each age weighted by its width on the stretched scale."""
    size = min(stretched.size, max(round(_FULL_SIZE * np.ptp(stretched) / _FULL_SPAN), _MIN_SIZE))
    root_width = np.sqrt(np.gradient(stretched)) if stretched.size > 1 else np.ones(1)
    vectors = np.linalg.eigh(matern(distance, _BASIS_LENGTH) * np.outer(root_width, root_width))[1]
    return np.linalg.qr(vectors[:, ::-1][:, :size] / root_width[:, None])[0]


def _local_regression(points: Floats, bandwidth: float, linear: Bools) -> Floats:
    """The matrix of a Gaussian kernel smoother. It is local linear where `linear`, to avoid bias at the edge."""
    offset = points - points[:, None]
    kernel = np.exp(-0.5 * (offset / bandwidth) ** 2)
    kernel /= kernel.sum(axis=1, keepdims=True)
    mean = (kernel * offset).sum(axis=1, keepdims=True)
    variance = (kernel * (offset - mean) ** 2).sum(axis=1, keepdims=True) + 1e-6
    return kernel * (1 - linear[:, None] * mean * (offset - mean) / variance)
