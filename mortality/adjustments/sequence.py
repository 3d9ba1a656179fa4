"""From fits at several origins to the forecasts that are shown: combined, calibrated, and with any assumption."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from mortality.adjustments.long_term import assuming
from mortality.calibration.sample import known_cases
from mortality.calibration.shares import learn_shares
from mortality.calibration.variance import Calibration, calibrate, learn_calibration
from mortality.estimates.estimator import Estimator, Weights
from mortality.estimates.origin_fit import History, OriginFit
from mortality.simulation.noise import Shares


@dataclass(frozen=True)
class Lesson:
    """What a model's backtests teach, by origin. With it, any of its populations can be assembled alone.

    A combination has `weights`, and the lesson of its `base`.
    """

    weights: Weights
    calibrations: Mapping[int, Calibration | None]
    shares: Mapping[int, Shares] = field(default_factory=dict)
    base: "Lesson | None" = None


def learn(
    model: Estimator, parts: Mapping[str, History], origins: Collection[int], base: Lesson | None = None
) -> Lesson:
    """`parts` are the model's own fits, or its members', the base's first. They need hold only the witnesses.

    `base` spares learning the base's lesson again.
    """
    weights, first = model.weigh(parts), next(iter(parts.values()))
    history = model.combine(parts, weights)
    if history is not first and base is None:
        base = Lesson({}, {o: learn_calibration(known_cases(first, o), first[o].ages) for o in origins})
    calibrations, shares = {}, {}
    for origin in origins:
        cases = known_cases(history, origin)
        calibrations[origin] = learn_calibration(cases, history[origin].ages)
        floor = _calibrated_base(first, origin, base)
        shares[origin] = learn_shares(calibrate(history, origin, calibrations[origin], floor), cases)
    return Lesson(weights, calibrations, shares, base)


def assemble(model: Estimator, parts: Mapping[str, History], lesson: Lesson) -> Iterator[OriginFit]:
    """The model at each origin of the lesson.

    Only the last has the user's assumption. It is made with today's knowledge, so a backtest of it would flatter.
    """
    history, first = model.combine(parts, lesson.weights), next(iter(parts.values()))
    for origin, calibration in lesson.calibrations.items():
        base = _calibrated_base(first, origin, lesson.base)
        fitted = replace(calibrate(history, origin, calibration, base), shares=lesson.shares[origin])
        if model.long_term and origin == max(history):
            fitted = assuming(model.long_term, fitted)
        yield model.with_portfolios(fitted)


def _calibrated_base(history: History, origin: int, lesson: Lesson | None) -> OriginFit | None:
    return calibrate(history, origin, lesson.calibrations[origin]) if lesson else None
