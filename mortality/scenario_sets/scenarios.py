"""`scenarios`: simulated death rates from a run's stored generators, as one lazy array."""

from collections import ChainMap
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
from mortality.messages import rendering
from mortality.messages.attributes import findings_attribute
from mortality.messages.finding import Finding
from mortality.panel.dataset import COORDINATES, DIMS, VARIABLES
from mortality.panel.population import Key
from mortality.scenario_sets.provenance import forecast_findings, forecast_status, provenance
from mortality.scenario_sets.stored import chosen_model, stored_sources
from mortality.simulation.future import MeanRatios, PathCalendar, PathSource, Siblings
from mortality.simulation.pandemics import pandemics_from_arguments
from mortality.simulation.paths import MAX_HORIZON, PATHS_PER_GROUP
from mortality.store.findings import stored_extent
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
    """Simulate paths of future death rates from a stored run, with no refit.

    A path is one joint outcome for all populations, so sums and differences across populations have the right
    dependence. Each rate has the distribution of the run's stored quantiles, which leave out Poisson noise.

    Parameters
    ----------
    results : xarray.DataTree or path
        What `run` or `open_results` returns, or a results folder or its URL.
    model : str, optional
        The model to simulate. The default is `blend`, or else `relational`, or else one of those under a second
        name, or else the run's only model.
    countries : str or list of str, optional
        The codes of the countries or portfolios. The default is all in the run.
    sexes : str or list of str, optional
        Any of "female", "male" and "total". The default is all in the run.
    horizon : int, default 50
        The number of years after the data's last, at most 120. It may exceed the run's horizon.
    paths : int, default 1000
        The number of paths.
    seed : int, default 0
        The random seed. It fixes each path of a population, whatever the other populations, the horizon and the
        number of paths, so the results of two calls can be joined.
    shocks : bool, default False
        Whether to add future pandemics: transitory jumps that strike all countries in the same year. They only
        raise the rates, so the paths are no longer centred on the forecast.
    shock_chance : float, optional
        With `shocks`, the probability that a pandemic begins in a year. The default, about 0.03, is estimated
        from the four pandemics since 1900.
    shock_size : float, optional
        With `shocks`, the rise in deaths in a pandemic's first year, such as 0.2 for 20%. By default it is
        random, with a mean of about 0.05.

    Returns
    -------
    xarray.DataArray
        Central death rates by country, sex, age, year and path. They are NaN up to a population's last year of
        data, and for a population without a forecast. The array is lazy, in Dask chunks, so it may exceed
        memory. Life tables and annuities of it are lazy too: select and reduce first, and call ``compute()``
        last. The attributes name the model and the data, and ``mortality.findings(paths)`` lists the findings.

    Raises
    ------
    InputError
        If a name or an option is wrong, or none of the chosen populations has a forecast.

    Warns
    -----
    FitWarning
        Once, with the errors and warnings on the forecast of these populations and of their references.

    See Also
    --------
    value : The value, risk and capital of a book of members, on the same paths.

    Examples
    --------
    >>> import mortality as mt
    >>> world = mt.simulated_world(1, ages=(50, 99), years=(1990, 2019))
    >>> results = mt.run(world, models="lc_svd", origins=[2009], paths=100, progress=False)
    >>> paths = mt.scenarios(results, horizon=50, paths=200, seed=1)
    >>> dict(paths.sizes)
    {'country': 1, 'sex': 2, 'age': 50, 'year': 50, 'path': 200}

    A 95% prediction interval for the annuity factor of those aged 65 in 2020:

    >>> cohort = mt.cohort_life_table(paths, age=65, year=2020)
    >>> factors = mt.annuity(cohort, 65, 0.03).compute()
    >>> factors.quantile([0.025, 0.975], "path").dims
    ('quantile', 'country', 'sex')
    """
    require_whole("horizon", horizon, 1)
    require_whole("paths", paths, 1)
    require_whole("seed", seed, 0)
    if horizon > MAX_HORIZON:
        raise InputError(f"Scenarios reach at most {MAX_HORIZON} years ahead; got the horizon {horizon}.")
    pandemics = pandemics_from_arguments(shocks, shock_chance, shock_size)
    results = as_results(results)
    selection = ResultSelection.of(
        results, "", model=[chosen_model(results, model)], country=countries, sex=sexes
    )
    attrs = VARIABLES["rate"] | {"long_name": "simulated central death rate", "seed": int(seed)}
    attrs |= provenance(selection)
    findings = _findings(selection)
    caveats = [each for each in findings if each.severity != "note"]
    rendering.warn(caveats, stored_extent(results), stacklevel=2)

    years = np.arange(int(results["forecast"].coords["year"][0]), results.attrs["last_year"] + horizon + 1)
    labels = selection.node("observed").coords.to_dataset().drop_vars(["year", "region"])
    labels = labels.assign_coords(year=("year", years, COORDINATES["year"]), path=np.arange(paths))
    future = PathCalendar(labels["age"].values, years, horizon, pandemics)
    sources = stored_sources(selection, int(years[-1]), int(seed))
    rates = _lazy_rates(future, sources, selection.last_year(), int(paths))
    attrs |= future.about | findings_attribute(findings)
    return xr.DataArray(rates, labels.compute().coords, (*DIMS, "path"), "rate", attrs)


def _findings(selection: ResultSelection) -> list[Finding]:
    (model,) = selection.chosen["model"]
    state = forecast_status(selection)["state"]
    findings = forecast_findings(selection, state.index.tolist())
    for country, sex in state.index[state != "ok"]:
        text = "The model has no forecast for the population, so its paths are NaN."
        findings.append(Finding.warning("no_paths", text, model=model, country=country, sex=sex))
    return findings


def _lazy_rates(
    future: PathCalendar, sources: Mapping[Key, PathSource], last_observed: xr.DataArray, paths: int
) -> da.Array:
    """The rates in chunks, each with some of one population's paths at all ages and years.

    The task graph holds the sources, so the paths can be computed after the run's folder is gone.
    """
    countries = last_observed["country"].values.tolist()
    sexes = last_observed["sex"].values.tolist()
    name = f"scenarios-{uuid4().hex}"
    paths_per_chunk = PATHS_PER_GROUP * max(
        _CHUNK_CELLS // (future.ages.size * future.years.size * PATHS_PER_GROUP), 1
    )
    spans = [range(paths)[first : first + paths_per_chunk] for first in range(0, paths, paths_per_chunk)]
    graph: dict[Any, Any] = {}
    for (i, country), (j, sex) in product(enumerate(countries), enumerate(sexes)):
        source_key = (f"generator-{name}", i, j)
        graph[source_key] = source = sources.get((country, sex))
        all_siblings = [each.siblings for each in (source.chain if source else ()) if each.siblings]
        for k, span in enumerate(spans):
            # The parts of one whole share the task that draws the paths of all of them.
            means = [(f"siblings-{name}", *siblings.whole, k) for siblings in all_siblings]
            for mean, siblings in zip(means, all_siblings, strict=True):
                graph[mean] = (_mean_ratio, siblings, int(future.years[-1]), span)
            graph[name, i, j, 0, 0, k] = (
                _chunk,
                future,
                source_key,
                int(last_observed.values[i, j]),
                span,
                *means,
            )
    chunks = (
        (1,) * len(countries),
        (1,) * len(sexes),
        (future.ages.size,),
        (future.years.size,),
        tuple(map(len, spans)),
    )
    return da.Array(graph, name, chunks, np.float32)


def _mean_ratio(siblings: Siblings, last_year: int, numbers: range) -> MeanRatios:
    return {siblings.whole: siblings.mean_ratio(last_year, numbers)}


def _chunk(
    future: PathCalendar, source: PathSource | None, last_observed: int, numbers: range, *means: MeanRatios
) -> Floats:
    if source is None:
        return np.full((1, 1, future.ages.size, future.years.size, len(numbers)), np.nan, np.float32)
    return future.paths(source, last_observed, numbers, dict(ChainMap(*means)))[None, None]
