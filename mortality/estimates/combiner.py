"""The interface of a combination: a model that is made from other models' fits.

Those models are the combination's members. The first is its base, whose forecast the others adjust. An origin is
the last year of a fit's training data.
"""

from collections.abc import Mapping

from mortality.arrays import Floats
from mortality.estimates.origin_fit import FitsByOrigin

# The combination weights at each origin.
Weights = Mapping[int, Floats]
# The fits of a combination's members by name, the base member first. Any other model has just its own.
MemberFits = Mapping[str, FitsByOrigin]


class Combiner:
    """A mix-in for an estimator that fits nothing itself. A portfolio is forecast as a ratio to its country."""

    def learn_weights(self, members: MemberFits) -> Weights:
        """The weights at each origin, estimated only from the backtest errors that are known there."""
        return {}

    def combine(self, members: MemberFits, weights: Weights) -> FitsByOrigin:
        """The combined fit at each origin."""
        raise NotImplementedError
