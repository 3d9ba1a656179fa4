"""From settings to a list of work. Everything that can be wrong with the input is found here."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from mortality.errors import InputError
from mortality.fingerprint import package_code
from mortality.forecasting.long_term import disclosures
from mortality.messages.lists import listed
from mortality.model_api.base import Model
from mortality.model_api.combination import Combination
from mortality.panel.population import uncut_populations
from mortality.planning.inputs import RunInputs, make_inputs
from mortality.planning.lineup import line_up
from mortality.planning.records import Records, data_records
from mortality.planning.requests import FitRequest, OriginPlan
from mortality.planning.selection import DataSelection, load_data, select
from mortality.settings import Settings
from mortality.store.atomic import refuse_finished_run

# Settings that say where and how to compute, and change no number.
_LOGISTICS = {"data", "out", "workers", "scheduler", "fresh"}
_SMALL_POOL = 5


@dataclass(frozen=True)
class Plan:
    """`data` has the populations to forecast and the pool's, whose countries and sexes are `world`.

    It is packed, and nothing else here holds any, since a plan lasts as long as its run. `imputed` marks the rates
    that were replaced. `steps` is by model and origin, for the models that are fitted and not combined from others.
    """

    inputs: RunInputs
    data: Records
    world: tuple[list[str], list[str]]
    imputed: xr.DataArray
    models: dict[str, Model]
    steps: dict[str, dict[int, OriginPlan]]
    notes: list[str]

    @property
    def settings(self) -> Settings:
        return self.inputs.settings

    @property
    def simulated(self) -> bool:
        return bool(self.inputs.panel.attrs.get("simulated"))

    def sources(self, name: str) -> tuple[str, ...]:
        """The models whose fits make this model's results."""
        model = self.models[name]
        return model.members if isinstance(model, Combination) else (name,)

    @cached_property
    def requests(self) -> dict[str, FitRequest]:
        """Every unit of work, once, by its key."""
        return {
            request.key: request
            for by_origin in self.steps.values()
            for step in by_origin.values()
            for request in step.requests
        }

    @cached_property
    def signature(self) -> str:
        """Equal for two plans only if their stored results would be equal."""
        panel = self.inputs.panel
        labels = {str(name): panel[name].values.tolist() for name in panel.coords}
        about = [
            package_code(),
            self.settings.model_dump(exclude=_LOGISTICS),
            {name: model.model_dump_json() for name, model in self.models.items()},
            labels,
            panel.attrs,
            [*self.requests],
        ]
        hashed = hashlib.sha256(json.dumps(about, sort_keys=True, default=str).encode())
        for record in (*self.data.values(), np.packbits(self.imputed.values).tobytes()):
            hashed.update(record)
        return hashed.hexdigest()


def make_plan(
    settings: Settings, data: xr.Dataset | None = None, given: Mapping[str, Model] | None = None
) -> Plan:
    """Read and check everything, and write nothing. `data` stands in for the files of the settings,
    and `given` for the models of those names."""
    models = line_up(settings, given)
    out = Path(settings.out)
    if not next(path for path in (out, *out.absolute().parents) if path.exists()).is_dir():
        raise InputError(f"--out {out} is a file, or lies under one. Name a folder.")
    refuse_finished_run(out)
    selection = select(load_data(settings) if data is None else data, settings)
    inputs, input_notes = make_inputs(selection, settings)
    steps: dict[str, dict[int, OriginPlan]] = {
        n: {} for n, m in models.items() if not isinstance(m, Combination)
    }
    uncut, forecast = (
        uncut_populations(selection.world, settings.regions, selection.pool, settings.references),
        set(inputs.countries),
    )
    for origin in inputs.origins:
        everyone, until = inputs.cut(uncut, origin), inputs.until(origin)
        own = [population for population in everyone if population.country in forecast]
        for name, by_origin in steps.items():
            model = models[name]
            step = OriginPlan.of(
                model, everyone if model.pooled else own, settings.seed, until, origin == inputs.final
            )
            by_origin[origin] = replace(step, requests=[request.with_group(()) for request in step.requests])
    if not any(by_origin[inputs.final].requests for by_origin in steps.values()):
        name, by_origin = next(iter(steps.items()))
        key, (_, reason) = next(iter(by_origin[inputs.final].problems.items()))
        raise InputError(f"No chosen model applies to this data. For {' '.join(key)}, {name}: {reason}.")
    pool_notes = _pool_notes(selection, inputs) if any(model.pooled for model in models.values()) else []
    world = selection.world["country"].values.tolist(), selection.world["sex"].values.tolist()
    assumed = {name: model.long_term for name, model in models.items() if model.long_term}
    notes = [
        *selection.notes,
        *input_notes,
        *pool_notes,
        *_portfolio_notes(inputs, models),
        *disclosures(assumed),
    ]
    return Plan(inputs, data_records(uncut), world, selection.panel["imputed"], models, steps, notes)


def _portfolio_notes(inputs: RunInputs, models: Mapping[str, Model]) -> list[str]:
    if not inputs.references:
        return []
    pairs = listed([f"{name} follows {reference}" for name, reference in inputs.references.items()])
    if names := [name for name, model in models.items() if model.follows_references]:
        return [f"{pairs}, in {' and '.join(names)}. A portfolio never enters the pool."]
    return [
        "These models follow no reference, and only keep a portfolio out of the pool. Add blend or relational."
    ]


def _pool_notes(selection: DataSelection, inputs: RunInputs) -> list[str]:
    size = len(selection.pool) if selection.pool else len(inputs.countries) - len(inputs.references)
    learns = f"Pooled models learn from {size} {'country' if size == 1 else 'countries'}"
    if selection.pool is None and size < selection.available:
        return [f"{learns}, of {selection.available} in the data. --pool all usually forecasts better."]
    if size < _SMALL_POOL:
        return [
            f"{learns}, so the long-run pace leans on an assumed one. With more countries' data, see --pool."
        ]
    return [f"{learns}."] if selection.pool else []
