"""`scenarios`: a run's stored generators, as one lazy array of paths."""

from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.errors import InputError, require_whole
from mortality.panel.dataset import COORDINATES, DIMS, VARIABLES
from mortality.panel.population import Key
from mortality.scenario_sets.stored import reviewed, simulated_model, stored_sources
from mortality.simulation.future import Future, PathSource
from mortality.simulation.pandemics import chosen_pandemics
from mortality.simulation.paths import GROUP, MOST_YEARS
from mortality.store.results import as_results
from mortality.store.selection import Names, ResultSelection

_CHUNK_CELLS = 6_000_000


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
    for name, value, least in (("horizon", horizon, 1), ("paths", paths, 1), ("seed", seed, 0)):
        require_whole(name, value, least)
    if horizon > MOST_YEARS:
        raise InputError(f"Scenarios reach at most {MOST_YEARS} years ahead; got the horizon {horizon}.")
    pandemics, results = chosen_pandemics(shocks, shock_chance, shock_size), as_results(results)
    selection = ResultSelection.of(
        results, "", model=[simulated_model(results, model)], country=countries, sex=sexes
    )
    years = np.arange(int(results["forecast"].coords["year"][0]), results.attrs["last_year"] + horizon + 1)
    labels = selection.node("observed").coords.to_dataset().drop_vars(["year", "region"])
    labels = labels.assign_coords(year=("year", years, COORDINATES["year"]), path=np.arange(paths))
    future, about = Future(labels["age"].values, years, horizon, pandemics), reviewed(selection)
    rates = _lazy(
        future,
        stored_sources(selection, int(years[-1]), int(seed)),
        labels.assign(seen=selection.last_year()),
    )
    attrs = VARIABLES["rate"] | {"long_name": "simulated central death rate", "seed": int(seed)}
    return xr.DataArray(rates, labels.compute().coords, (*DIMS, "path"), "rate", attrs | about | future.about)


def _lazy(future: Future, sources: Mapping[Key, PathSource], labels: xr.Dataset) -> da.Array:
    """A chunk is some of one population's paths, at all ages and years. Sources ride in the graph, so the paths
    outlive the run's folder."""
    countries, sexes = labels["country"].values.tolist(), labels["sex"].values.tolist()
    paths, name = labels.sizes["path"], f"scenarios-{uuid4().hex}"
    step = GROUP * max(_CHUNK_CELLS // (future.ages.size * future.years.size * GROUP), 1)
    spans = [range(paths)[first : first + step] for first in range(0, paths, step)]
    graph: dict[Any, Any] = {}
    for (i, country), (j, sex) in product(enumerate(countries), enumerate(sexes)):
        graph[source := (f"generator-{name}", i, j)] = sources.get((country, sex))
        seen = int(labels["seen"].values[i, j])
        graph |= {(name, i, j, 0, 0, k): (_chunk, future, source, seen, span) for k, span in enumerate(spans)}
    chunks = (
        (1,) * len(countries),
        (1,) * len(sexes),
        (future.ages.size,),
        (future.years.size,),
        (*map(len, spans),),
    )
    return da.Array(graph, name, chunks, np.float32)


def _chunk(future: Future, source: PathSource | None, last_seen: int, numbers: range) -> Floats:
    if source is None:
        return np.full((1, 1, future.ages.size, future.years.size, len(numbers)), np.nan, np.float32)
    return future.paths(source, last_seen, numbers)[None, None]
