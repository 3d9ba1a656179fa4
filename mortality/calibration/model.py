"""One model's whole calibration: its combination weights, forecast variance and correlations, at each origin.

An origin is the last year of a fit's training data. A combination is a weighted mean of other models, its members,
of which the first is its base. Any other model is its own only member. `shares` are the parts of the forecast
variance that populations have in common.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from mortality.calibration.sample import known_errors
from mortality.calibration.shares import estimate_shares
from mortality.calibration.variance import VarianceCalibration, estimate_variance, with_calibrated_variance
from mortality.estimates.combiner import Combiner, MemberFits, Weights
from mortality.estimates.estimator import Estimator
from mortality.estimates.origin_fit import FitsByOrigin, OriginFit
from mortality.simulation.noise import Shares

# None at an origin where too few backtest errors are known.
Variances = Mapping[int, VarianceCalibration | None]


@dataclass(frozen=True)
class ModelCalibration:
    """All that is estimated from a model's backtests. With it, each population's forecast can be finished alone.

    Only a combination has `weights` and `base_variances`. The calibrated variance of its base member is a floor
    under its own.
    """

    weights: Weights
    variances: Variances
    shares: Mapping[int, Shares] = field(default_factory=dict)
    base_variances: Variances | None = None


def estimate_calibration(
    model: Estimator, members: MemberFits, origins: Collection[int], base_variances: Variances | None = None
) -> ModelCalibration:
    """`members` need hold only the calibration sample. `base_variances` saves estimating those again."""
    weights: Weights = {}
    if isinstance(model, Combiner):
        weights = model.learn_weights(members)
        if base_variances is None:
            base = _base_fits(members)
            base_variances = {o: estimate_variance(known_errors(base, o), base[o].ages) for o in origins}
    fits = combined_fits(model, members, weights)
    variances, shares = {}, {}
    for origin in origins:
        errors = known_errors(fits, origin)
        variances[origin] = estimate_variance(errors, fits[origin].ages)
        floor = _calibrated_base(members, origin, base_variances)
        shares[origin] = estimate_shares(
            with_calibrated_variance(fits, origin, variances[origin], floor), errors
        )
    return ModelCalibration(weights, variances, shares, base_variances)


def combined_fits(model: Estimator, members: MemberFits, weights: Weights) -> FitsByOrigin:
    """The fits of a combination, or else the model's own."""
    return model.combine(members, weights) if isinstance(model, Combiner) else _base_fits(members)


def calibrated_fit(
    fits: FitsByOrigin, members: MemberFits, origin: int, calibration: ModelCalibration
) -> OriginFit:
    floor = _calibrated_base(members, origin, calibration.base_variances)
    fitted = with_calibrated_variance(fits, origin, calibration.variances[origin], floor)
    return replace(fitted, shares=calibration.shares[origin])


def _base_fits(members: MemberFits) -> FitsByOrigin:
    return next(iter(members.values()))


def _calibrated_base(members: MemberFits, origin: int, variances: Variances | None) -> OriginFit | None:
    if variances is None:
        return None
    return with_calibrated_variance(_base_fits(members), origin, variances[origin])
