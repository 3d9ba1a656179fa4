"""Parameter uncertainty for the count models, by a parametric bootstrap (Brouhns et al., 2005)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mortality.arrays import Ints
from mortality.forecasting.error import Projection, SurfaceTerm
from mortality.models.apc.fitter import fit_terms
from mortality.models.apc.likelihood import Counts
from mortality.models.apc.newton import Solution
from mortality.models.apc.specification import Specification, Terms


def refits(
    spec: Specification, data: Counts, years: Ints, terms: Terms, number: int, seed: int
) -> list[Solution]:
    """Fits to deaths drawn from the fitted model."""
    rng, y = np.random.default_rng(seed), spec.predictor(terms)
    return [fit_terms(spec, data.drawn(y, rng), years, terms)[0] for _ in range(number)]


def with_parameter_error(
    project: Callable[[Terms], Projection], terms: Terms, samples: Sequence[Terms]
) -> Projection:
    """The projection of `terms`, with the scatter of the samples' central forecasts as a further error."""
    central = project(terms)
    if not samples:
        return central
    deviations = np.array([project(sample).log_rate for sample in samples]) - central.log_rate
    return replace(central, errors=[*central.errors, SurfaceTerm.from_samples(deviations)])
