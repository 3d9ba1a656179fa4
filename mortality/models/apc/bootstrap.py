"""Parameter uncertainty for the count models, by a parametric bootstrap (Brouhns et al., 2005)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mortality.arrays import Ints
from mortality.forecasting.error import Projection, SurfaceTerm
from mortality.models.apc.fitter import fit_terms
from mortality.models.apc.likelihood import Counts
from mortality.models.apc.newton import Solution
from mortality.models.apc.specification import PredictorTerms, Specification


def refits(
    spec: Specification, data: Counts, years: Ints, terms: PredictorTerms, number: int, seed: int
) -> list[Solution]:
    """Refit the model `number` times, to deaths drawn from the fitted model."""
    rng = np.random.default_rng(seed)
    y = spec.predictor(terms)
    return [fit_terms(spec, data.simulated(y, rng), years, terms)[0] for _ in range(number)]


def with_parameter_error(
    project: Callable[[PredictorTerms], Projection], terms: PredictorTerms, samples: Sequence[PredictorTerms]
) -> Projection:
    """The projection of `terms`, with the spread of the bootstrap samples' forecasts as a further error term."""
    central = project(terms)
    if not samples:
        return central
    deviations = np.array([project(sample).log_rate for sample in samples]) - central.log_rate
    return replace(central, errors=[*central.errors, SurfaceTerm.from_samples(deviations)])
