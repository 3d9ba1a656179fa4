"""Summing up on a worker: from one model's fits at every origin to its share of the stored results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import xarray as xr

from mortality.backtest.assembly import assemble
from mortality.core.fitting import gather
from mortality.core.labels import parameter_dataset
from mortality.core.origin_fit import History, OriginFit, Problems
from mortality.modelling.base import Model
from mortality.pipeline.codec import decode
from mortality.pipeline.inputs import RunInputs
from mortality.pipeline.model_results import ModelResults, Values


@dataclass(frozen=True)
class EncodedFits:
    """One model at one origin: the payload of each unit, in order, and why others have none."""

    payloads: Sequence[bytes]
    problems: Problems
    pooled: bool


@dataclass(frozen=True)
class Summary:
    values: Values
    parameters: xr.Dataset | None


def summarise(model: Model, inputs: RunInputs, sources: Mapping[str, Mapping[int, EncodedFits]]) -> Summary:
    """Combine, calibrate, forecast and score. `sources` holds the model itself, or its members."""
    results, cut = ModelResults(inputs), cache(inputs.cut)
    histories: dict[str, History] = {name: {} for name in sources}
    for name, by_origin in sources.items():
        for origin, encoded in by_origin.items():
            units = [decode(payload) for payload in encoded.payloads]
            histories[name][origin] = gather(cut(origin, encoded.pooled), units, encoded.problems)
            for unit in units:
                results.add_time(origin, [*unit.estimates, *unit.failures], unit.seconds)
    for origin, (fitted, calibration) in zip(
        inputs.origins, assemble(model, histories, inputs.origins), strict=True
    ):
        results.add(origin, fitted, calibration)
    return Summary(results.values, _parameters(fitted, inputs))


def failed_summary(inputs: RunInputs, reason: str) -> Summary:
    results = ModelResults(inputs)
    for origin in inputs.origins:
        everyone = {population.key: population for population in inputs.cut(origin, pooled=False)}
        results.add(origin, OriginFit(everyone, {}, dict.fromkeys(everyone, ("failed", reason))), None)
    return Summary(results.values, None)


def _parameters(fitted: OriginFit, inputs: RunInputs) -> xr.Dataset | None:
    if not fitted.estimates:
        return None
    own = {key: estimate.parameters for key, estimate in fitted.estimates.items()}
    everyone, wanted = (
        [data[dim].values.tolist() for dim in ("country", "sex")] for data in (inputs.world, inputs.panel)
    )
    return parameter_dataset(own, fitted.shared, *everyone).sel(country=wanted[0], sex=wanted[1])
