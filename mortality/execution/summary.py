"""Summing up on workers: one model's lesson from a sample of its fits, and then its results block by block."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import xarray as xr

from mortality.adjustments.sequence import Lesson, assemble, learn
from mortality.estimates.labels import parameter_dataset
from mortality.estimates.origin_fit import History, OriginFit, Problems
from mortality.execution.fit_jobs import unit_result
from mortality.execution.jobs import Step
from mortality.fitting.unit_results import UnitResult, gather
from mortality.model_api.base import Model
from mortality.outputs.model_results import ModelResults, Values
from mortality.panel.population import Key, Population, uncut_populations
from mortality.planning.inputs import RunInputs
from mortality.planning.records import EVERYONE, Address, Records, uncut_population
from mortality.scores.joint import JointCase

SUMMARY: Address = ("summary", EVERYONE)


@dataclass(frozen=True)
class FitList:
    """One model at one origin, for some populations: those of each unit, in order, and why others have none."""

    units: dict[str, Sequence[Key]]
    problems: Problems

    def among(self, countries: Collection[str]) -> "FitList":
        units = {
            unit_key: [key for key in keys if key[0] in countries] for unit_key, keys in self.units.items()
        }
        problems = {key: problem for key, problem in self.problems.items() if key[0] in countries}
        return FitList({unit_key: keys for unit_key, keys in units.items() if keys}, problems)

    @property
    def addresses(self) -> list[Address]:
        return [(unit_key, key) for unit_key, keys in self.units.items() for key in (EVERYONE, *keys)]


# By name and origin: the model itself, or its members.
Sources = Mapping[str, Mapping[int, FitList]]


@dataclass(frozen=True)
class Learned:
    """The model's `lesson` and `shared` parameters; or the `reason` why it has none."""

    lesson: Lesson | None = None
    shared: xr.Dataset | None = None
    reason: str = ""


@dataclass(frozen=True)
class Summary:
    countries: Sequence[str]
    values: Values
    parameters: xr.Dataset | None
    joint: Mapping[tuple[int, Key], JointCase]

    def __sizeof__(self) -> int:
        return sum(array.nbytes for node in self.values.values() for array in node.values())


def lesson_of(name: str) -> Address:
    return f"lesson of {name}", EVERYONE


def learning_step(
    name: str,
    model: Model,
    inputs: RunInputs,
    sources: Sources,
    keys: Sequence[Key],
    world: Sequence[Sequence[str]],
) -> Step:
    """`keys` are the witnesses' populations, and `world` all the run's countries and sexes."""
    return Step(partial(_learn, name, model, inputs, sources, keys, world), partial(_unlearned, name))


def summary_step(name: str, model: Model, block: RunInputs, sources: Sources) -> Step:
    """Combine, calibrate, forecast and score the block's countries. `sources` hold their references too."""
    return Step(partial(_summarise, name, model, block, sources), partial(_failed, block))


def _learn(
    name: str,
    model: Model,
    inputs: RunInputs,
    sources: Sources,
    keys: Sequence[Key],
    world: Sequence[Sequence[str]],
    records: Records,
) -> Records:
    uncut = [uncut_population(records, key) for key in keys]
    histories, base = _histories(inputs, uncut, sources, _units(sources, records)), next(iter(sources))
    lesson = learn(
        model, histories, inputs.origins, records[lesson_of(base)].lesson if base != name else None
    )
    shared = model.combine(histories, lesson.weights)[inputs.final].shared
    return Records({lesson_of(name): Learned(lesson, parameter_dataset({}, shared, *world))})


def _unlearned(name: str, records: Records, reason: str) -> Records:
    return Records({lesson_of(name): Learned(reason=reason)})


def _summarise(name: str, model: Model, block: RunInputs, sources: Sources, records: Records) -> Records:
    learned, filled = records[lesson_of(name)], block.filled(records)
    keys = product({*block.countries, *block.references.values()}, block.sexes)
    uncut = [uncut_population(records, key) for key in sorted(keys)]
    if learned.lesson is None or not block.cut(uncut, block.final):
        return _failed(block, records, learned.reason)
    results, units = ModelResults(filled), _units(sources, records)
    for (_, origin), each in units.items():
        for unit in each:
            results.add_time(origin, [*unit.estimates, *unit.failures], unit.seconds)
    fits = assemble(model, _histories(block, uncut, sources, units), learned.lesson)
    for origin, fitted in zip(block.origins, fits, strict=True):
        results.add(origin, fitted)
    own = {
        key: estimate.parameters for key, estimate in fitted.estimates.items() if key[0] in block.countries
    }
    parameters = parameter_dataset(own, {}, block.countries, block.sexes) if own else None
    return Records({SUMMARY: Summary(block.countries, results.finished(), parameters, results.joint)})


def _failed(block: RunInputs, records: Records, reason: str) -> Records:
    filled = block.filled(records)
    results, uncut = ModelResults(filled), uncut_populations(filled.panel)
    for origin in block.origins:
        everyone = {population.key: population for population in block.cut(uncut, origin)}
        results.add(origin, OriginFit(everyone, {}, dict.fromkeys(everyone, ("failed", reason))))
    return Records({SUMMARY: Summary(block.countries, results.finished(), None, {})})


def _units(sources: Sources, records: Records) -> dict[tuple[str, int], list[UnitResult]]:
    return {
        (name, origin): [unit_result(records, unit_key, keys) for unit_key, keys in fits.units.items()]
        for name, by_origin in sources.items()
        for origin, fits in by_origin.items()
    }


def _histories(
    inputs: RunInputs,
    uncut: Sequence[Population],
    sources: Sources,
    units: Mapping[tuple[str, int], Sequence[UnitResult]],
) -> dict[str, History]:
    cuts = {origin: inputs.cut(uncut, origin) for origin in inputs.origins}
    return {
        name: {
            origin: replace(
                gather(cuts[origin], units[name, origin], fits.problems),
                for_portfolios=origin in inputs.for_portfolios,
            )
            for origin, fits in by_origin.items()
        }
        for name, by_origin in sources.items()
    }
