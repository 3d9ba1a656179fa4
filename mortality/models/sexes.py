"""What the models of a country's sexes together share."""

from collections.abc import Sequence

import numpy as np

from mortality.lifetables.closing import SPARSE_AGE
from mortality.modelling.base import Model
from mortality.panel.population import Population


class SexesModel(Model):
    """A total beside both sexes is forecast with them, but is not `pooled`, so it moves neither."""

    scope = "country"

    def group_obstacle(self, group: Sequence[Population]) -> str | None:
        for sex in group[1:]:
            if (odd := np.setxor1d(group[0].years, sex.years)).size:
                return f"fits the sexes together, so needs the same years of each; one lacks {odd[-1]}"
        return None


def sexes_caveat(group: Sequence[Population], alone: str) -> str:
    """`alone` is what follows from having one sex only."""
    if len(group) == 1:
        return f"with no other sex to fit beside it, {alone}"
    ages = group[0].ages
    odd = ages[~np.all([sex.has_age for sex in group], axis=0) & (ages < SPARSE_AGE)]
    if odd.size:
        return f"one sex lacks {odd.size} of the ages, from {odd[0]}; its nearest rates were extended to them"
    return ""
