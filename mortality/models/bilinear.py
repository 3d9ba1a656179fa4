"""The bilinear form of the Lee-Carter family: y = a_x + sum of b_x k_t.

b is (age, factor) and k is (year, factor).
"""

from collections.abc import Sequence

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.error import Projection
from mortality.messages.finding import Finding
from mortality.model_api.base import IndexModel


def leading_factors(centred: Floats, factors: int) -> tuple[Floats, Floats]:
    """The b and k of the least-squares approximation of rank `factors` to an (age, year) matrix."""
    u, s, vt = np.linalg.svd(centred, full_matrices=False)
    return u[:, :factors], vt[:factors].T * s[:factors]


def normalise(a: Floats, b: Floats, k: Floats) -> tuple[Floats, Floats, Floats]:
    """Apply the constraints sum b = 1 and sum k = 0. A b that sums to almost 0 gets unit length instead."""
    total = b.sum(axis=0)
    length = np.linalg.norm(b, axis=0)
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
    findings: Sequence[Finding] = (),
) -> Estimate:
    """The estimate for these a, b and k, with k forecast by the model's time-series options."""

    def project(horizon: int) -> Projection:
        index = model.forecast_index(years, k, horizon)
        return Projection(a[:, None] + b @ index.mean.T, index.errors(b), {"kt": index})

    parameters = lee_carter_parameters(a, b, k) | (extra or {})
    return Estimate(a[:, None] + b @ k.T, parameters, project, findings=findings)
