"""`scenarios`: a run's stored generators, as one lazy array of paths."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.errors import FitWarning, InputError, unknown
from mortality.export.selection import Names, Selection
from mortality.forecasting.future import Future
from mortality.forecasting.noise import Noise, Shares
from mortality.forecasting.pandemics import chosen_pandemics
from mortality.forecasting.paths import GROUP, MOST_YEARS, PathGenerator
from mortality.modelling.arguments import require_whole
from mortality.panel.dataset import COORDINATES, DIMS, VARIABLES
from mortality.panel.population import Key
from mortality.reading.blocks import listed
from mortality.scores.plausibility import RULE
from mortality.store.generators import stored_generator
from mortality.store.results import as_results, assumptions

_CHUNK_CELLS = 6_000_000
_MOST_NAMES = 4


@dataclass(frozen=True)
class _Source:
    """All that one population's paths need. It rides in the graph, so they outlive the run's folder."""

    generator: PathGenerator | None
    noise: Noise
    last_seen: int


def scenarios(
    results: xr.DataTree | str | Path,
    model: str | None = None,
    *,
    countries: Names = None,
    sexes: Names = None,
    horizon: int = 50,
    paths: int = 1000,
    seed: int = 0,
    shocks: bool = False,
    shock_chance: float | None = None,
    shock_size: float | None = None,
) -> xr.DataArray:
    """Simulated death rates by country, sex, age, year and path, from a stored run. A path is one future for all.

    The array is lazy, in Dask chunks, so it may exceed memory; life tables and annuities of it are lazy too.
    For one seed, a population's paths are the same whatever else is asked for. `model` is by default `blend`,
    and `horizon`, at most 120, counts from the data's last year. `shocks` adds pandemics, with history's yearly
    chance and mean rise in deaths unless you give yours. See docs/scenarios.md.
    """
    results = as_results(results)
    if "generator" not in results.children:
        raise InputError(
            f"This run has format {results.attrs['format_version']}, which keeps nothing to make scenarios from. "
            "It needs a rerun: run the same command again with this version."
        )
    for name, value, least in (("horizon", horizon, 1), ("paths", paths, 1), ("seed", seed, 0)):
        require_whole(name, value, least)
    if horizon > MOST_YEARS:
        raise InputError(f"Scenarios reach at most {MOST_YEARS} years ahead; got the horizon {horizon}.")
    pandemics, model = chosen_pandemics(shocks, shock_chance, shock_size), _chosen_model(results, model)
    selection = Selection.of(results, "", model=[model], country=countries, sex=sexes)
    years = np.arange(int(results["forecast"].coords["year"][0]), results.attrs["last_year"] + horizon + 1)
    labels = selection.node("observed").coords.to_dataset().drop_vars(["year", "region"])
    labels = labels.assign_coords(year=("year", years, COORDINATES["year"]), path=np.arange(paths))
    future, about = Future(labels["age"].values, years, horizon, pandemics), _reviewed(selection, model)
    rates = _lazy(future, dict(_sources(selection, int(years[-1]), int(seed))), labels)
    attrs = VARIABLES["rate"] | {"long_name": "simulated central death rate", "seed": int(seed)}
    return xr.DataArray(rates, labels.compute().coords, (*DIMS, "path"), "rate", attrs | about | future.about)


def _chosen_model(results: xr.DataTree, given: str | None) -> str:
    models = results["forecast"].coords["model"].values.tolist()
    if given is None and ("blend" in models or len(models) == 1):
        return "blend" if "blend" in models else models[0]
    if given is None:
        raise InputError(f"This run has no blend, so name a model: {', '.join(models)}.")
    if given not in models:
        raise unknown("model", str(given), models)
    return given


def _reviewed(selection: Selection, model: str) -> dict[str, Any]:
    """What the paths rest on. What makes any of them unfit to price with is warned of too."""
    status = selection.node("status").isel(model=0, origin=-1).to_dataframe(["country", "sex"])
    status = status[selection.last_year().values.ravel() > 0]
    ok = status["state"] == "ok"
    if not ok.any():
        cause = (
            f"{status['state'].iloc[0]}, {status['reason'].iloc[0]}" if len(status) else "there is no data"
        )
        raise InputError(f"{model} has no forecast for these populations: {cause}.")
    faults = {
        "no forecast, so no paths": ~ok,
        f"implausible: {RULE}": status["implausible"],
        "uncalibrated, so as a rule too narrow": ok & ~status["calibrated"],
    }
    lines = [
        f"{listed([' '.join(key) for key in status.index[where]], _MOST_NAMES)}: {fault}"
        for fault, where in faults.items()
        if where.any()
    ]
    if lines:
        warnings.warn(f"{model}: {'; '.join(lines)}. See the results' `status`.", FitWarning, stacklevel=3)
    assumed = assumptions(selection.results).get(model)
    return {
        "model": model,
        "calibrated": int(status["calibrated"][ok].all()),
        **({"assumed": str(assumed)} if assumed else {}),
        **{name: selection.results.attrs[name] for name in ("source", "vintage", "credit", "simulated")},
    }


def _sources(selection: Selection, last_year: int, seed: int) -> Iterator[tuple[Key, _Source]]:
    shares = Shares(*selection.node("calibration")["share"].values[0, -1].tolist())
    for block in selection.blocks():
        node = block.node("generator").isel(model=0).sel(year=slice(last_year))
        arrays, seen = {str(name): each.values for name, each in node.items()}, block.last_year().values
        regions = block.node("observed")["region"].values.tolist()
        for (i, country), (j, sex) in product(
            enumerate(block.chosen["country"]), enumerate(block.chosen["sex"])
        ):
            generator = stored_generator(
                node["year"].values, {name: each[i, j] for name, each in arrays.items()}
            )
            yield (
                (country, sex),
                _Source(generator, Noise.of(country, sex, regions[i], shares, seed), int(seen[i, j])),
            )


def _lazy(future: Future, sources: Mapping[Key, _Source], labels: xr.Dataset) -> da.Array:
    """A chunk is some of one population's paths, at all ages and years."""
    countries, sexes = labels["country"].values.tolist(), labels["sex"].values.tolist()
    paths, name = labels.sizes["path"], f"scenarios-{uuid4().hex}"
    step = GROUP * max(_CHUNK_CELLS // (future.ages.size * future.years.size * GROUP), 1)
    spans = [range(paths)[first : first + step] for first in range(0, paths, step)]
    graph: dict[Any, Any] = {}
    for (i, country), (j, sex) in product(enumerate(countries), enumerate(sexes)):
        graph[source := (f"generator-{name}", i, j)] = sources[country, sex]
        graph |= {(name, i, j, 0, 0, k): (_chunk, future, source, span) for k, span in enumerate(spans)}
    chunks = (
        (1,) * len(countries),
        (1,) * len(sexes),
        (future.ages.size,),
        (future.years.size,),
        (*map(len, spans),),
    )
    return da.Array(graph, name, chunks, np.float32)


def _chunk(future: Future, source: _Source, numbers: range) -> Floats:
    if source.generator is None:
        return np.full((1, 1, future.ages.size, future.years.size, len(numbers)), np.nan, np.float32)
    return future.paths(source.generator, source.noise, source.last_seen, numbers)[None, None]
