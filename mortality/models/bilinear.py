"""What the Lee-Carter family shares: y = a_x + sum of b_x k_t, with b (age, factor) and k (year, factor)."""

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.error import Projection
from mortality.model_api.base import IndexModel


def leading_factors(centred: Floats, factors: int) -> tuple[Floats, Floats]:
    """b and k of the best approximation of an (age, year) matrix of that rank."""
    u, s, vt = np.linalg.svd(centred, full_matrices=False)
    return u[:, :factors], vt[:factors].T * s[:factors]


def normalise(a: Floats, b: Floats, k: Floats) -> tuple[Floats, Floats, Floats]:
    """The same rates with sum b = 1 and sum k = 0. A b that sums to almost 0 keeps unit length instead."""
    total, length = b.sum(axis=0), np.linalg.norm(b, axis=0)
    scale = np.where(np.abs(total) > 1e-6 * length, total, np.where(length > 0, length, 1.0))
    level = k.mean(axis=0)
    return a + b @ level, b / scale, (k - level) * scale


def by_factor(dim: str, values: Floats, long_name: str) -> Parameter:
    """A parameter along `dim`, with a `factor` dimension only if there are several."""
    if values.shape[1] == 1:
        return Parameter((dim,), values[:, 0], long_name)
    return Parameter((dim, "factor"), values, long_name)


def lee_carter_parameters(a: Floats, b: Floats, k: Floats) -> dict[str, Parameter]:
    return {
        "ax": Parameter(("age",), a, "mean log death rate"),
        "bx": by_factor("age", b, "sensitivity to the period index"),
        "kt": by_factor("year", k, "period index"),
    }


def lee_carter_estimate(
    model: IndexModel,
    years: Ints,
    a: Floats,
    b: Floats,
    k: Floats,
    extra: dict[str, Parameter] | None = None,
    caveat: str = "",
) -> Estimate:
    """The estimate of a model whose k is forecast by the model's own time-series options."""

    def project(horizon: int) -> Projection:
        index = model.forecast_index(years, k, horizon)
        return Projection(a[:, None] + b @ index.mean.T, index.errors(b), {"kt": index})

    return Estimate(a[:, None] + b @ k.T, lee_carter_parameters(a, b, k) | (extra or {}), project, caveat)
