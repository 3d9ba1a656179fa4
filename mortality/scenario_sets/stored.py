"""What a stored run's paths are made from, and what they rest on."""

import warnings
from dataclasses import replace
from itertools import product
from typing import Any

import xarray as xr

from mortality.errors import FitWarning, InputError, unknown
from mortality.messages.lists import listed
from mortality.panel.population import Key
from mortality.scores.plausibility import RULE
from mortality.simulation.future import PathSource
from mortality.simulation.noise import Noise, Shares
from mortality.store.generators import stored_generator
from mortality.store.results import assumptions
from mortality.store.selection import ResultSelection

_MOST_NAMES = 4


def simulated_model(results: xr.DataTree, given: str | None) -> str:
    if "generator" not in results.children:
        raise InputError(
            f"This run has format {results.attrs['format_version']}, which keeps nothing to make scenarios from. "
            "It needs a rerun: run the same command again with this version."
        )
    models = results["forecast"].coords["model"].values.tolist()
    usual = [name for name in ("blend", "relational") if name in models] or models * (len(models) == 1)
    if given is None and usual:
        return usual[0]
    if given is None:
        raise InputError(f"This run has no blend, so name a model: {', '.join(models)}.")
    if given not in models:
        raise unknown("model", str(given), models)
    return given


def reviewed(selection: ResultSelection) -> dict[str, Any]:
    """What the paths rest on. What makes any of them unfit to price with is warned of too."""
    (model,) = selection.chosen["model"]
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


def stored_sources(selection: ResultSelection, last_year: int, seed: int) -> dict[Key, PathSource]:
    """For those of one model's populations that have a forecast, and for their references."""
    shares = Shares(*selection.node("calibration")["share"].values[0, -1].tolist())
    needed = {*selection.chosen["country"], *selection.node("generator")["reference"].values.ravel().tolist()}
    countries = [
        name for name in selection.results["generator"].coords["country"].values.tolist() if name in needed
    ]
    sources, references = {}, {}
    for block in replace(selection, chosen={**selection.chosen, "country": countries}).blocks():
        node = block.node("generator").isel(model=0).sel(year=slice(last_year))
        arrays = {str(name): each.values for name, each in node.items()}
        regions = block.node("observed")["region"].values.tolist()
        for (i, country), (j, sex) in product(
            enumerate(block.chosen["country"]), enumerate(block.chosen["sex"])
        ):
            own = {name: each[i, j] for name, each in arrays.items()}
            if (generator := stored_generator(node["year"].values, own)) is None:
                continue
            noise = Noise.of(country, sex, regions[i], shares, seed)
            if own["reference"]:
                references[country, sex] = str(own["reference"]), sex
                noise = Noise.of_basis(country, sex, float(own["sex_correlation"]), seed)
            sources[country, sex] = PathSource(generator, noise)
    return sources | {key: replace(sources[key], reference=sources[each]) for key, each in references.items()}
