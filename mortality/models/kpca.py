"""Lee-Carter by kernel principal component analysis (Wu et al., 2024)."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mortality.arrays import Floats
from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.timeseries import random_walk
from mortality.model_api.base import IndexModel, PopulationModel
from mortality.models.bilinear import lee_carter_estimate, normalise
from mortality.models.decomposition import too_few_ages
from mortality.panel.population import Population

# The tuning grid, relative to the median distance between curves: from a nearly linear kernel to a local one.
_CURVATURES = np.logspace(-3, 1, 13)


class KernelPCA(IndexModel, PopulationModel):
    """Lee-Carter with the period index from kernel principal components.

        y(x, t) = a_x + sum over components of b_x k_t

    y is the log death rate at age x in year t, and a its mean over the years. The period indexes k are the
    leading eigenvectors of the centred kernel matrix of the years' curves y - a. b is the least-squares
    regression of those curves on k; the paper's formula divides by an eigenvector's sum, which is 0. By
    default k is forecast as a random walk with drift.

    Unless it is given, the kernel's parameter is the one of 13 candidates with the lowest mean absolute
    percentage error (MAPE) in the last training years, when fitted to the earlier ones. The fitted parameters
    are `ax`, `bx`, `kt` and `kernel_parameter`; `tuning_parameter` and `tuning_mape` record the search.

    References
    ----------
    Wu, Chen, Xu, Pan and Zhu (2024). Modeling mortality with kernel principal component analysis (KPCA)
    method.
    """

    name = "kpca"

    kernel: Literal["rbf", "laplace", "polynomial", "linear"] = Field(
        "rbf",
        description="the kernel of curves x and y at distance d: exp(-p d^2), exp(-p d), (x.y + p)^degree or x.y",
    )
    components: int = Field(1, ge=1, le=2, description="number of age-period terms")
    parameter: float | None = Field(None, ge=0, description="the kernel's parameter p; tuned if not given")
    degree: int = Field(2, ge=1, le=5, description="degree of the polynomial kernel")
    validation_years: int = Field(
        10, ge=1, description="tune on this many last training years, but at most a third of them"
    )

    @model_validator(mode="after")
    def _options_suit_the_kernel(self) -> Self:
        if self.kernel == "linear" and self.parameter is not None:
            raise ValueError("the linear kernel has no 'parameter'")
        if self.kernel != "polynomial" and self.parameter == 0:
            raise ValueError(f"the {self.kernel} kernel needs a positive 'parameter'")
        if self.kernel != "polynomial" and self.degree != 2:
            raise ValueError("'degree' applies only with kernel='polynomial'")
        return self

    def obstacle(self, population: Population) -> str | None:
        if reason := super().obstacle(population) or too_few_ages(population, self.components):
            return reason
        if self._is_tuned and not (population.rate[:, self._validation_start(population) :] > 0).any():
            return "the validation years hold no deaths to tune on; give the kernel's 'parameter'"
        return None

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        curves = _Curves(population.log_rate)
        parameter = self.parameter
        extra = {}
        if self._is_tuned:
            candidates = self._candidates(curves)
            mape = self._validation_mape(population, candidates)
            parameter = float(candidates[np.argmin(mape)])
            extra["tuning_parameter"] = Parameter(("candidate",), candidates, "kernel parameter tried")
            extra["tuning_mape"] = Parameter(("candidate",), mape, "MAPE of rates in the validation years")
        if parameter is not None:
            extra["kernel_parameter"] = Parameter((), parameter, "kernel parameter used")
        a, b, k = normalise(curves.a, *self._factors(curves, parameter or 0.0))
        return lee_carter_estimate(self, population.years, a, b, k, extra)

    @property
    def _is_tuned(self) -> bool:
        return self.parameter is None and self.kernel != "linear"

    def _validation_start(self, population: Population) -> int:
        return population.years.size - min(self.validation_years, population.years.size // 3)

    def _candidates(self, curves: "_Curves") -> Floats:
        distances = curves.squared_distance[curves.squared_distance > 0]
        median = np.median(distances) if distances.size else 1.0
        if self.kernel == "polynomial":
            return median / _CURVATURES
        return _CURVATURES / (median if self.kernel == "rbf" else np.sqrt(median))

    def _validation_mape(self, population: Population, candidates: Floats) -> Floats:
        """Each candidate's MAPE in the validation years, when fitted to the earlier years."""
        years = population.years
        cut = self._validation_start(population)
        curves = _Curves(population.log_rate[:, :cut])
        ahead = years[cut:] - years[cut - 1]
        observed = population.rate[:, cut:]
        positive = observed > 0
        mape = []
        for candidate in candidates:
            b, k = self._factors(curves, candidate)
            future = random_walk(years[:cut], k, int(ahead[-1])).mean[ahead - 1]
            forecast = np.exp(curves.a[:, None] + b @ future.T)
            mape.append(np.abs(forecast[positive] / observed[positive] - 1).mean())
        return np.array(mape)

    def _factors(self, curves: "_Curves", parameter: float) -> tuple[Floats, Floats]:
        matrix = self._kernel_matrix(curves, parameter)
        matrix = matrix - matrix.mean(axis=0) - matrix.mean(axis=1, keepdims=True) + matrix.mean()
        k = np.linalg.eigh(matrix)[1][:, : -self.components - 1 : -1]
        return curves.centred @ k, k

    def _kernel_matrix(self, curves: "_Curves", parameter: float) -> Floats:
        # Centring removes any constant, and expm1 stays accurate for a tiny parameter.
        if self.kernel == "rbf":
            return np.expm1(-parameter * curves.squared_distance)
        if self.kernel == "laplace":
            return np.expm1(-parameter * np.sqrt(curves.squared_distance))
        return curves.inner if self.kernel == "linear" else (curves.inner + parameter) ** self.degree


class _Curves:
    """The years' centred curves, with the products and distances that every candidate kernel reuses."""

    def __init__(self, y: Floats) -> None:
        self.a = y.mean(axis=1)
        self.centred = y - self.a[:, None]
        self.inner = self.centred.T @ self.centred
        squares = np.diag(self.inner)
        self.squared_distance = np.maximum(squares + squares[:, None] - 2 * self.inner, 0.0)
