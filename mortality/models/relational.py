"""Relational: a portfolio's forecast is its reference's, times its own ratio by age."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import Field

from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.estimate import Estimate
from mortality.estimates.estimator import Weights
from mortality.estimates.origin_fit import History, OriginFit
from mortality.forecasting.error import Projection
from mortality.forecasting.jump_off import jump_off_shift
from mortality.model_api.combination import Combination
from mortality.panel.population import Population
from mortality.portfolios.following import following


class Relational(Combination):
    """A portfolio follows its reference's forecast, at a ratio by age that is shrunk as its deaths demand."""

    name = "relational"

    members: tuple[str, ...] = Field(
        ("credibility",),
        min_length=1,
        max_length=1,
        description="the one model that forecasts the references",
    )

    def combine(self, members: Mapping[str, History], weights: Weights) -> History:
        return {
            origin: replace(
                fit,
                estimates={
                    key: self._of_country(fit.populations[key], each) for key, each in fit.estimates.items()
                },
            )
            for origin, fit in members[self.members[0]].items()
        }

    def with_portfolios(self, fitted: OriginFit) -> OriginFit:
        return following(fitted)

    def _of_country(self, population: Population, estimate: Estimate) -> Estimate:
        shift = np.nan_to_num(jump_off_shift(self.jump_off, population, estimate.log_fitted))[:, None]

        def project(horizon: int) -> Projection:
            projection = estimate.project(horizon)
            return replace(projection, log_rate=projection.log_rate + shift)

        alone = f"it has no reference, so this is the forecast of {self.members[0]}" * (
            not population.reference
        )
        return replace(estimate, project=project, caveat=joined_caveats([estimate.caveat, alone]))
