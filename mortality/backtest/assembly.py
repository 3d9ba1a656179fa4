"""From fits at several origins to the forecasts that are shown: combined, and then calibrated."""

from collections.abc import Iterable, Iterator, Mapping

from mortality.backtest.calibration import Calibration, calibrate
from mortality.core.estimator import Estimator
from mortality.core.origin_fit import History, OriginFit


def assemble(
    model: Estimator, parts: Mapping[str, History], origins: Iterable[int]
) -> Iterator[tuple[OriginFit, Calibration | None]]:
    """The model at each of `origins`, from its own fits or from its members', the base's first."""
    history, first = model.combine(parts), next(iter(parts.values()))
    for origin in origins:
        yield calibrate(history, origin, None if history is first else first)
