"""A random forest on year, age, cohort and sex, one for each country (Breiman, 2001; Milliman's comparison).

Trees cannot extend a trend: later years all look like the last one. With the log rate as target, a forecast
moves only as cohorts age. With its yearly change as target, the latest pace of change goes on.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting.error import Projection
from mortality.model_api.base import Model
from mortality.panel.population import Population

_BATCH = 20  # trees in memory at a time
_LEAST_SPLIT = 6  # Breiman's rule for regression: a node of five cells is a leaf
# A change is mostly noise, and a forecast repeats it every year. So a leaf holds this share of the cells.
_CHANGE_LEAF = 0.1
_ANCHOR_YEARS = 3
_FEATURES = ("year", "age", "cohort", "sex")


class Forest(Model):
    """A random forest on year, age, cohort and sex."""

    name = "forest"
    scope = "country"
    cost = 1.3

    trees: int = Field(300, ge=1, description="number of trees")
    target: Literal["log_rate", "change"] = Field(
        "log_rate", description="what the trees predict: the log rate, or its yearly change"
    )

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        # A total beside both sexes holds the same people, so it gets a forest of its own.
        pools = [[member for member in group if member.pooled], *([m] for m in group if not m.pooled)]
        estimates = {}
        for pool in pools:
            surfaces, importance = self._grow(pool, seed)
            for member, surface in zip(pool, surfaces, strict=True):
                estimates[member.key] = self._estimate_member(member, surface, importance)
        return GroupEstimate([estimates[member.key] for member in group])

    def _grow(self, pool: Sequence[Population], seed: int) -> tuple[list[Floats], Floats]:
        """Each member's predictions (age, year) from its first year on, and each input's importance.

        Predictions stop changing when the oldest age reaches the last cohort seen, so no tree need be kept.
        """
        from sklearn.ensemble import RandomForestRegressor

        ages = pool[0].ages
        end = max(member.last_year for member in pool) + int(ages[-1] - ages[0]) + 1
        grids = [_features(ages, np.arange(member.years[0], end + 1), sex) for sex, member in enumerate(pool)]
        cells = [self._training_cells(member, sex) for sex, member in enumerate(pool)]
        x, y = (np.concatenate(arrays) for arrays in zip(*cells, strict=True))
        wanted = np.concatenate(grids, axis=1)
        total, random_state = np.zeros(wanted.shape[:2]), np.random.RandomState(seed)
        importance = np.zeros(len(_FEATURES))
        for done in range(0, self.trees, _BATCH):
            forest = RandomForestRegressor(
                min(_BATCH, self.trees - done),
                max_features="sqrt",
                min_samples_split=_LEAST_SPLIT,
                min_samples_leaf=_CHANGE_LEAF if self.target == "change" else 1,
                random_state=random_state,
            ).fit(x, y)
            total += forest.n_estimators * forest.predict(wanted.reshape(total.size, -1)).reshape(total.shape)
            importance += forest.n_estimators * forest.feature_importances_
        ends = np.cumsum([grid.shape[1] for grid in grids[:-1]], dtype=int)
        return np.split(total / self.trees, ends, axis=1), importance / self.trees

    def _training_cells(self, member: Population, sex: int) -> tuple[Floats, Floats]:
        x, y, known = _features(member.ages, member.years, sex), member.log_rate, np.isfinite(member.rate)
        if self.target == "change":
            x, y, known = x[:, 1:], np.diff(y) / np.diff(member.years), known[:, 1:] & known[:, :-1]
        return x[known], y[known]

    def _estimate_member(self, member: Population, surface: Floats, importance: Floats) -> Estimate:
        own = member.years - member.years[0]

        def predicted(columns: Ints) -> Floats:
            values = surface[:, np.minimum(np.arange(columns[-1] + 1), surface.shape[1] - 1)]
            return (values.cumsum(axis=1) if self.target == "change" else values)[:, columns]

        fitted, level = predicted(own), np.zeros((member.ages.size, 1))
        if self.target == "change":  # changes give no level, so it comes from the last observed years
            level = (member.log_rate - fitted)[:, -_ANCHOR_YEARS:].mean(axis=1, keepdims=True)

        def project(horizon: int) -> Projection:
            log_rate = level + predicted(own[-1] + np.arange(1, horizon + 1))
            return Projection(log_rate)

        share = Parameter(
            ("feature",), importance, "share of the explained variance", coords={"feature": _FEATURES}
        )
        return Estimate(level + fitted, {"importance": share}, project)


def _features(ages: Ints, years: Ints, sex: int) -> Floats:
    """(age, year, feature). An age group's cohort is that of its first age."""
    year, age = np.meshgrid(years, ages)
    return np.stack([year, age, year - age, np.full_like(age, sex)], axis=-1).astype(np.float32)
