"""A random forest of log death rates, or of their yearly changes, for each country."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting.error import Projection
from mortality.model_api.base import Model
from mortality.panel.population import Population

_TREES_PER_BATCH = 20  # only this many are in memory at a time
_MIN_CELLS_TO_SPLIT = 6  # Breiman's rule for regression: a node of five cells is a leaf
# A yearly change is mostly noise, which the forecast would repeat every year. So leaves must be large.
_MIN_LEAF_SHARE_FOR_CHANGES = 0.1
_JUMP_OFF_YEARS = 3  # with changes as the target, the level is the mean over this many last years
_FEATURES = ("year", "age", "cohort", "sex")


class Forest(Model):
    """A random forest on year, age, cohort and sex, one for each country.

    The log death rate y at age x in year t is the mean f of many regression trees::

        y(x, t) = f(t, x, t - x, sex)                    with target="log_rate"
        y(x, t) - y(x, t - 1) = f(t, x, t - x, sex)      with target="change"

    Each tree is grown on a bootstrap sample of the cells, and each split tries two of the four features.

    Trees cannot extrapolate a trend, so the "log_rate" forecast stays near the last years' rates, and moves
    only as cohorts age. The "change" forecast, which is this package's addition, accumulates the predicted
    changes from the level of the last three years. The forecast error is a random walk with the population's
    past volatility. The parameter `importance` gives each feature's share of the explained variance.

    References
    ----------
    Breiman (2001), for random forests. The features and the 300 trees follow Milliman's comparison of machine
    learning with classic mortality models.

    Examples
    --------
    >>> import mortality as mt
    >>> panel = mt.simulated_world(1, ages=(60, 89), years=(1990, 2019))
    >>> fit = mt.model("forest", trees=20, target="change").fit(panel)
    >>> fit.parameters["feature"].values.tolist()
    ['year', 'age', 'cohort', 'sex']
    """

    name = "forest"
    scope = "country"
    cost = 1.3

    trees: int = Field(300, ge=1, description="number of trees")
    target: Literal["log_rate", "change"] = Field(
        "log_rate", description="what the trees predict: the log rate, or its yearly change"
    )

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        # A total of both sexes would count their people twice, so it gets a separate forest.
        pooled = [member for member in group if member.pooled]
        separate = [[member] for member in group if not member.pooled]
        estimates = {}
        for pool in [pooled, *separate]:
            surfaces, importance = self._grow(pool, seed)
            for member, surface in zip(pool, surfaces, strict=True):
                estimates[member.key] = self._estimate_member(member, surface, importance)
        return GroupEstimate([estimates[member.key] for member in group])

    def _grow(self, pool: Sequence[Population], seed: int) -> tuple[list[Floats], Floats]:
        """Grow a forest. Returns each member's (age, year) predictions from its first year, and the importances.

        Predictions are constant once the last observed cohort reaches the oldest age, so no tree need be kept.
        """
        from sklearn.ensemble import RandomForestRegressor

        ages = pool[0].ages
        end = max(member.last_year for member in pool) + int(ages[-1] - ages[0]) + 1
        grids = [_features(ages, np.arange(member.years[0], end + 1), sex) for sex, member in enumerate(pool)]
        cells = [self._training_cells(member, sex) for sex, member in enumerate(pool)]
        x, y = (np.concatenate(arrays) for arrays in zip(*cells, strict=True))
        all_features = np.concatenate(grids, axis=1)
        random_state = np.random.RandomState(seed)
        total = np.zeros(all_features.shape[:2])
        importance = np.zeros(len(_FEATURES))
        for done in range(0, self.trees, _TREES_PER_BATCH):
            forest = RandomForestRegressor(
                min(_TREES_PER_BATCH, self.trees - done),
                max_features="sqrt",
                min_samples_split=_MIN_CELLS_TO_SPLIT,
                min_samples_leaf=_MIN_LEAF_SHARE_FOR_CHANGES if self.target == "change" else 1,
                random_state=random_state,
            ).fit(x, y)
            prediction = forest.predict(all_features.reshape(total.size, -1))
            total += forest.n_estimators * prediction.reshape(total.shape)
            importance += forest.n_estimators * forest.feature_importances_
        ends = np.cumsum([grid.shape[1] for grid in grids[:-1]], dtype=int)
        return np.split(total / self.trees, ends, axis=1), importance / self.trees

    def _training_cells(self, member: Population, sex: int) -> tuple[Floats, Floats]:
        x = _features(member.ages, member.years, sex)
        y = member.log_rate
        observed = np.isfinite(member.rate)
        if self.target == "change":
            x = x[:, 1:]
            y = np.diff(y) / np.diff(member.years)
            observed = observed[:, 1:] & observed[:, :-1]
        return x[observed], y[observed]

    def _estimate_member(self, member: Population, surface: Floats, importance: Floats) -> Estimate:
        fitted_columns = member.years - member.years[0]

        def predicted(columns: Ints) -> Floats:
            values = surface[:, np.minimum(np.arange(columns[-1] + 1), surface.shape[1] - 1)]
            return (values.cumsum(axis=1) if self.target == "change" else values)[:, columns]

        fitted = predicted(fitted_columns)
        level = np.zeros((member.ages.size, 1))
        if self.target == "change":  # changes give no level, so it comes from the last observed years
            level = (member.log_rate - fitted)[:, -_JUMP_OFF_YEARS:].mean(axis=1, keepdims=True)

        def project(horizon: int) -> Projection:
            log_rate = level + predicted(fitted_columns[-1] + np.arange(1, horizon + 1))
            return Projection(log_rate)

        share = Parameter(
            ("feature",), importance, "share of the explained variance", coords={"feature": _FEATURES}
        )
        return Estimate(level + fitted, {"importance": share}, project)


def _features(ages: Ints, years: Ints, sex: int) -> Floats:
    """The features as (age, year, feature). An age group's cohort is that of its first age."""
    year, age = np.meshgrid(years, ages)
    return np.stack([year, age, year - age, np.full_like(age, sex)], axis=-1).astype(np.float32)
