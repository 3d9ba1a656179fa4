"""Starting a forecast from the actual or smoothed last rates, in place of the fitted ones."""

from dataclasses import replace

import numpy as np

from mortality.estimates.estimate import Estimate
from mortality.forecasting.error import Projection
from mortality.forecasting.jump_off import JumpOff, jump_off_shift
from mortality.panel.population import Population


def with_jump_off(estimate: Estimate, jump_off: JumpOff, population: Population) -> Estimate:
    # A model may leave a cell of the last year unfitted, as in a cohort that it omits. That age is not shifted.
    shift = np.nan_to_num(jump_off_shift(jump_off, population, estimate.log_fitted))[:, None]

    def project(horizon: int) -> Projection:
        projection = estimate.project(horizon)
        return replace(projection, log_rate=projection.log_rate + shift)

    return replace(estimate, project=project)
