"""The steps that follow the fits on workers: a model's calibration, and then its results block by block.

A block is the countries of one chunk of the store. A unit is one fit of one model to one group of populations.
Steps take and give records, a dictionary of data and results (see `planning.records`). An uncut population has all
its years of data, before they are restricted to an origin's training period.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import xarray as xr

from mortality.adjustments.sequence import final_forecasts
from mortality.calibration.model import ModelCalibration, combined_fits, estimate_calibration
from mortality.estimates.failures import failed
from mortality.estimates.labels import parameter_dataset
from mortality.estimates.origin_fit import FitsByOrigin, OriginFit
from mortality.execution.fit_jobs import unit_result
from mortality.execution.jobs import Step
from mortality.fitting.unit_results import UnitResult, gather
from mortality.messages.finding import Finding
from mortality.model_api.base import Model
from mortality.outputs.model_results import ModelResults, Values
from mortality.panel.population import Key, Population, uncut_populations
from mortality.planning.inputs import RunInputs
from mortality.planning.records import SHARED, Address, Records, uncut_population
from mortality.planning.requests import OriginPlan
from mortality.portfolios.gaps import Gaps
from mortality.scores.joint import JointCase

SUMMARY: Address = ("summary", SHARED)
# The parameters that belong to no single population. They come with the calibration.
SHARED_PARAMETERS: Address = ("shared parameters", SHARED)

# The fits that make a model's results, by name and origin: the model's own, or its members', and any gaps of parts.
Sources = Mapping[str, Mapping[int, OriginPlan]]


@dataclass(frozen=True)
class BlockSummary:
    """One model's results for one block of countries."""

    countries: Sequence[str]
    values: Values
    parameters: xr.Dataset | None
    joint: Mapping[tuple[int, Key], JointCase]
    findings: Sequence[Finding]

    def __sizeof__(self) -> int:
        return sum(array.nbytes for node in self.values.values() for array in node.values())


def calibration_address(name: str) -> Address:
    """Where the model's `ModelCalibration` is recorded, or else as text the reason why it has none."""
    return f"calibration of {name}", SHARED


def calibration_step(
    name: str,
    model: Model,
    inputs: RunInputs,
    sources: Sources,
    sample: Sequence[Key],
    world: Sequence[Sequence[str]],
) -> Step:
    """Calibrate on the populations of the `sample`. `world` is all the run's countries and sexes."""
    return Step(
        partial(_calibrate, name, model, inputs, sources, sample, world), partial(_not_calibrated, name)
    )


def summary_step(name: str, model: Model, block: RunInputs, sources: Sources) -> Step:
    """Finish, store and score the forecasts of the block's countries. `sources` include those that they follow."""
    return Step(partial(_summarise, name, model, block, sources), partial(_failed, block))


def _calibrate(
    name: str,
    model: Model,
    inputs: RunInputs,
    sources: Sources,
    sample: Sequence[Key],
    world: Sequence[Sequence[str]],
    records: Records,
) -> Records:
    uncut = [uncut_population(records, key) for key in sample]
    members = _member_fits(inputs, uncut, sources, _unit_results(sources, records))
    # A combination is given the calibration of its base member, which saves estimating that again.
    base = records.get(calibration_address(next(iter(sources))))
    base_variances = base.variances if isinstance(base, ModelCalibration) else None
    calibration = estimate_calibration(model, members, inputs.origins, base_variances)
    shared = combined_fits(model, members, calibration.weights)[inputs.final].shared
    return Records(
        {calibration_address(name): calibration, SHARED_PARAMETERS: parameter_dataset({}, shared, *world)}
    )


def _not_calibrated(name: str, records: Records, reason: str) -> Records:
    return Records({calibration_address(name): reason})


def _summarise(name: str, model: Model, block: RunInputs, sources: Sources, records: Records) -> Records:
    calibration = records[calibration_address(name)]
    if not isinstance(calibration, ModelCalibration):
        return _failed(block, records, calibration)
    keys = product(block.with_followed(), block.sexes)
    uncut = [uncut_population(records, key) for key in sorted(keys)]
    if not block.cut(uncut, block.final):  # no population has data, so each is stored as skipped
        return _failed(block, records, "")
    results = ModelResults(block.filled(records))
    units = _unit_results(sources, records)
    for (_, origin), at_origin in units.items():
        for unit in at_origin:
            results.add_time(origin, [*unit.estimates, *unit.failures], unit.seconds)
    members = _member_fits(block, uncut, sources, units)
    gaps = members.pop(Gaps.name, {})
    fits = final_forecasts(model, members, calibration, gaps)
    for origin, fitted in zip(block.origins, fits, strict=True):
        results.add(origin, fitted)
    final = {key: each.parameters for key, each in fitted.estimates.items() if key[0] in block.countries}
    parameters = parameter_dataset(final, {}, block.countries, block.sexes) if final else None
    summary = BlockSummary(block.countries, results.finished(), parameters, results.joint, results.findings)
    return Records({SUMMARY: summary})


def _failed(block: RunInputs, records: Records, reason: str) -> Records:
    filled = block.filled(records)
    results = ModelResults(filled)
    uncut = uncut_populations(filled.panel)
    for origin in block.origins:
        populations = {population.key: population for population in block.cut(uncut, origin)}
        results.add(origin, OriginFit(populations, {}, dict.fromkeys(populations, failed(reason))))
    return Records({SUMMARY: BlockSummary(block.countries, results.finished(), None, {}, results.findings)})


def _unit_results(sources: Sources, records: Records) -> dict[tuple[str, int], list[UnitResult]]:
    return {
        (name, origin): [unit_result(records, unit_key, keys) for unit_key, keys in plan.units.items()]
        for name, by_origin in sources.items()
        for origin, plan in by_origin.items()
    }


def _member_fits(
    inputs: RunInputs,
    uncut: Sequence[Population],
    sources: Sources,
    units: Mapping[tuple[str, int], Sequence[UnitResult]],
) -> dict[str, FitsByOrigin]:
    training_data = {origin: inputs.cut(uncut, origin) for origin in inputs.origins}
    return {
        name: {
            origin: replace(
                gather(training_data[origin], units[name, origin], plan.unfitted),
                portfolios_only=origin in inputs.portfolio_origins,
            )
            for origin, plan in by_origin.items()
        }
        for name, by_origin in sources.items()
    }
