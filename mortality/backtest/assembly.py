"""From fits at several origins to the forecasts that are shown: combined, and then calibrated."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from mortality.backtest.calibration import Calibration, calibrate, learn_calibration
from mortality.core.estimator import Estimator, Weights
from mortality.core.origin_fit import History, OriginFit


@dataclass(frozen=True)
class Lesson:
    """What a model's backtests teach, by origin. With it, any of its populations can be assembled alone.

    A combination has `weights`, and the lesson of its `base`.
    """

    weights: Weights
    calibrations: Mapping[int, Calibration | None]
    base: "Lesson | None" = None


def learn(
    model: Estimator, parts: Mapping[str, History], origins: Iterable[int], base: Lesson | None = None
) -> Lesson:
    """`parts` are the model's own fits, or its members', the base's first. They need hold only the witnesses.

    `base` spares learning the base's lesson again.
    """
    weights, first = model.weigh(parts), next(iter(parts.values()))
    history = model.combine(parts, weights)
    calibrations = {origin: learn_calibration(history, origin) for origin in origins}
    if history is not first and base is None:
        base = Lesson({}, {origin: learn_calibration(first, origin) for origin in calibrations})
    return Lesson(weights, calibrations, base)


def assemble(model: Estimator, parts: Mapping[str, History], lesson: Lesson) -> Iterator[OriginFit]:
    """The model at each origin of the lesson."""
    history, first = model.combine(parts, lesson.weights), next(iter(parts.values()))
    for origin, calibration in lesson.calibrations.items():
        base = calibrate(first, origin, lesson.base.calibrations[origin]) if lesson.base else None
        yield calibrate(history, origin, calibration, base)
