"""Summing up on a worker: from one model's fits at every origin to its share of the stored results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import xarray as xr

from mortality.data.population import Key
from mortality.evaluation.calibration import calibrate
from mortality.models.base import Model
from mortality.models.combination import Combination
from mortality.models.fitted import Fitted, History, gather
from mortality.models.labels import parameter_dataset
from mortality.pipeline.codec import decode
from mortality.pipeline.frame import Frame
from mortality.pipeline.sheet import Sheet, Values


@dataclass(frozen=True)
class Delivered:
    """One model at one origin: the payload of each unit, in order, and the populations skipped."""

    payloads: Sequence[bytes]
    skipped: Mapping[Key, str]
    pooled: bool


@dataclass(frozen=True)
class Summary:
    values: Values
    parameters: xr.Dataset | None


def summarise(model: Model, frame: Frame, sources: Mapping[str, Mapping[int, Delivered]]) -> Summary:
    """Combine, calibrate, forecast and score. `sources` holds the model itself, or its members."""
    sheet = Sheet(frame)
    cut = cache(frame.cut)
    histories: dict[str, History] = {name: {} for name in sources}
    for name, by_origin in sources.items():
        for origin, delivered in by_origin.items():
            results = [decode(payload) for payload in delivered.payloads]
            histories[name][origin] = gather(cut(origin, delivered.pooled), results, delivered.skipped)
            for result in results:
                sheet.add_time(origin, [*result.estimates, *result.failures], result.seconds)
    history, base = next(iter(histories.values())), None
    if isinstance(model, Combination):
        history, base = model.combine(histories), history
    for origin in frame.origins:
        sheet.add(origin, *calibrate(history, origin, base))
    return Summary(sheet.values, _parameters(history[frame.final], frame))


def failed_summary(frame: Frame, reason: str) -> Summary:
    sheet = Sheet(frame)
    for origin in frame.origins:
        everyone = {population.key: population for population in frame.cut(origin, pooled=False)}
        sheet.add(origin, Fitted(everyone, {}, dict.fromkeys(everyone, ("failed", reason))), None)
    return Summary(sheet.values, None)


def _parameters(fitted: Fitted, frame: Frame) -> xr.Dataset | None:
    if not fitted.estimates:
        return None
    own = {key: estimate.parameters for key, estimate in fitted.estimates.items()}
    everyone, wanted = (
        [data[dim].values.tolist() for dim in ("country", "sex")] for data in (frame.world, frame.panel)
    )
    return parameter_dataset(own, fitted.shared, *everyone).sel(country=wanted[0], sex=wanted[1])
