"""From settings to the list of fits. Everything that can be wrong with the input is found here."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from mortality.errors import InputError
from mortality.fingerprint import package_code
from mortality.forecasting.long_term import long_term_findings
from mortality.messages.advice import advising, option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.model_api.base import Model
from mortality.model_api.combination import Combination
from mortality.panel.population import Population, uncut_populations
from mortality.planning.input_findings import input_findings
from mortality.planning.input_hash import EXECUTION_SETTINGS, input_hash
from mortality.planning.inputs import RunInputs, make_inputs
from mortality.planning.lineup import chosen_models
from mortality.planning.records import Records, data_records
from mortality.planning.requests import FitRequest, OriginPlan, plan_origin
from mortality.planning.selection import DataSelection, load_data, select
from mortality.settings import Settings
from mortality.store.atomic import refuse_finished_run
from mortality.store.findings import SIMULATED

_SMALL_POOL = 5

# By model and origin.
OriginPlans = dict[str, dict[int, OriginPlan]]


@dataclass(frozen=True)
class Plan:
    """All that a run will do.

    Attributes
    ----------
    data
        The populations to forecast and those of the pool, compressed. Nothing else here holds data, because a
        plan stays in memory for the whole run.
    world
        The countries and the sexes of `data`.
    data_hash
        A hash of the labels and numbers of `data` alone.
    input_hash
        A hash of the files, settings and software that the plan was made from. It is None for data in memory or
        in a folder, and if a file changed while it was read.
    imputed
        The rates that were replaced.
    origin_plans
        The fits by model and origin. A combination has none of its own.
    requests
        Every unit of work, once, by its cache key.
    findings
        The findings on the data and the settings.
    """

    inputs: RunInputs
    data: Records
    world: tuple[list[str], list[str]]
    data_hash: str
    input_hash: str | None
    imputed: xr.DataArray
    models: dict[str, Model]
    origin_plans: OriginPlans
    requests: dict[str, FitRequest]
    findings: list[Finding]

    @property
    def settings(self) -> Settings:
        return self.inputs.settings

    @property
    def simulated(self) -> bool:
        return bool(self.inputs.panel.attrs.get("simulated"))

    @property
    def pool_only(self) -> list[str]:
        """The countries that are in the pool, and are not forecast."""
        return sorted({*self.world[0]} - {*self.inputs.countries})

    def sources(self, name: str) -> tuple[str, ...]:
        """The models whose fits make this model's results."""
        model = self.models[name]
        return model.members if isinstance(model, Combination) else (name,)

    @cached_property
    def signature(self) -> str:
        """A hash that is equal for two plans only if their stored results would be equal."""
        panel = self.inputs.panel
        description = [
            package_code(),
            self.settings.model_dump(exclude=EXECUTION_SETTINGS),
            {name: model.model_dump_json() for name, model in self.models.items()},
            {str(name): panel[name].values.tolist() for name in panel.coords},
            # The wording of findings depends on the interface that the run was started from. Their codes do not.
            {name: value for name, value in panel.attrs.items() if name not in ("notes", "findings")},
            [(finding.code, finding.country, finding.sex) for finding in self.findings],
            [*self.requests],
        ]
        hashed = hashlib.sha256(json.dumps(description, sort_keys=True, default=str).encode())
        hashed.update(np.packbits(self.imputed.values).tobytes())
        for record in self.data.values():
            hashed.update(record)
        return hashed.hexdigest()


@advising("settings")
def make_plan(
    settings: Settings, data: xr.Dataset | None = None, given: Mapping[str, Model] | None = None
) -> Plan:
    """Read and check everything, and write nothing.

    `data` takes the place of the settings' files, and `given` that of the models with those names.
    """
    models = chosen_models(settings, given)
    _check_out(Path(settings.out))
    hashed = input_hash(settings, models) if data is None else None
    selection = select(load_data(settings) if data is None else data, settings)
    if hashed and hashed != input_hash(settings, models):
        hashed = None
    inputs = make_inputs(selection, settings)
    uncut = uncut_populations(selection.world, settings.regions, selection.pool, settings.references)
    origin_plans, requests = _plan_fits(models, inputs, uncut)
    _require_a_forecast(origin_plans, inputs.final)
    findings = [
        *([SIMULATED] if selection.panel.attrs.get("simulated") else []),
        *selection.findings,
        *_data_findings(selection, inputs, models),
        *input_findings(inputs, selection.world),
        *_pool_findings(selection, inputs, models),
        *_portfolio_findings(inputs, models),
        *long_term_findings({name: model.long_term for name, model in models.items() if model.long_term}),
    ]
    world = selection.world["country"].values.tolist(), selection.world["sex"].values.tolist()
    imputed = selection.panel["imputed"]
    data_hash = hashlib.sha256("".join(population.digest for population in uncut).encode()).hexdigest()
    return Plan(
        inputs,
        data_records(uncut),
        world,
        data_hash,
        hashed,
        imputed,
        models,
        origin_plans,
        requests,
        findings,
    )


def _check_out(out: Path) -> None:
    if not next(path for path in (out, *out.absolute().parents) if path.exists()).is_dir():
        raise InputError(f"{option(out=str(out))} is a file, or lies under one. Name a folder.")
    refuse_finished_run(out)


def _plan_fits(
    models: Mapping[str, Model], inputs: RunInputs, uncut: Sequence[Population]
) -> tuple[OriginPlans, dict[str, FitRequest]]:
    plans: OriginPlans = {name: {} for name, model in models.items() if not isinstance(model, Combination)}
    requests: dict[str, FitRequest] = {}
    forecast_countries = set(inputs.countries)
    for origin in inputs.origins:
        with_pool = inputs.cut(uncut, origin)
        without_pool = [population for population in with_pool if population.country in forecast_countries]
        for name, by_origin in plans.items():
            populations = with_pool if models[name].pooled else without_pool
            planned, unfitted = plan_origin(
                models[name], populations, inputs.settings.seed, inputs.until(origin), origin == inputs.final
            )
            by_origin[origin] = OriginPlan({request.key: request.keys for request in planned}, unfitted)
            requests |= {request.key: request.with_group(()) for request in planned}
    return plans, requests


def _require_a_forecast(plans: OriginPlans, final: int) -> None:
    if not any(by_origin[final].units for by_origin in plans.values()):
        name, by_origin = next(iter(plans.items()))
        key, finding = next(iter(by_origin[final].unfitted.items()))
        raise InputError(
            f"No chosen model applies to this data. For {' '.join(key)}, {name}: {finding.message}."
        )


def _data_findings(
    selection: DataSelection, inputs: RunInputs, models: Mapping[str, Model]
) -> Iterator[Finding]:
    """Of a country that is only in the pool, only errors matter, and only if some model uses the pool."""
    forecast = set(inputs.countries)
    pooled_models = [name for name, model in models.items() if model.pooled]
    for finding in selection.checks:
        if finding.country in forecast or (finding.severity == "error" and pooled_models):
            yield finding
    pool = set(selection.pool or forecast - {*inputs.references})
    faulty = sorted({each.country for each in selection.checks if each.severity == "error"} & pool)
    if faulty and forecast - {*faulty}:
        for name in pooled_models:
            yield Finding.warning(
                "error_in_pool",
                "The pool includes data with an error, which can move the other countries' forecasts too.",
                detail=listed(faulty),
                model=name,
            )


def _portfolio_findings(inputs: RunInputs, models: Mapping[str, Model]) -> Iterator[Finding]:
    if not inputs.references:
        return
    pairs = listed([f"{name} follows {reference}" for name, reference in inputs.references.items()])
    if names := [name for name, model in models.items() if isinstance(model, Combination)]:
        yield Finding.note(
            "follows_reference", f"{pairs}, in {' and '.join(names)}. A portfolio never enters the pool."
        )
    else:
        yield Finding.note(
            "reference_not_followed",
            "These models follow no reference, and only keep a portfolio out of the pool. Add blend or relational.",
        )


def _pool_findings(
    selection: DataSelection, inputs: RunInputs, models: Mapping[str, Model]
) -> Iterator[Finding]:
    if not any(model.pooled for model in models.values()):
        return
    size = len(selection.pool) if selection.pool else len(inputs.countries) - len(inputs.references)
    pool = f"Multi-population models are fitted to {size} {'country' if size == 1 else 'countries'}"
    if selection.pool is None and size < selection.available:
        advice = f"{option(pool='all')} usually forecasts better"
        yield Finding.note("partial_pool", f"{pool}, of {selection.available} in the data. {advice}.")
    elif size < _SMALL_POOL:
        yield Finding.note(
            "small_pool",
            f"{pool}, so the long-run improvement rate is partly assumed. With more countries' data, give "
            f"{option(pool='all')}.",
        )
    elif selection.pool:
        yield Finding.note("pool", f"{pool}.")
