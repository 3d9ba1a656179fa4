"""The path generators of a stored run, and the choice of the model that they come from."""

from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from mortality.constants import RECOMMENDED_MODEL
from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.panel.parts import nation_of
from mortality.panel.population import Key
from mortality.scores.league import stored_wholes
from mortality.simulation.future import AddingUp, PathSource, linked_sources
from mortality.simulation.noise import Noise, Shares
from mortality.store.generators import stored_generator
from mortality.store.results import models_of_kind
from mortality.store.selection import ResultSelection

# In order of preference.
_DEFAULT_MODELS = (RECOMMENDED_MODEL, "relational")


def chosen_model(results: xr.DataTree, given: str | None) -> str:
    """The name of the model to simulate: the one given, or else the run's default."""
    if "generator" not in results.children:
        raise InputError(
            f"This run has format {results.attrs['format_version']}, which keeps nothing to make scenarios from. "
            "It needs a rerun: run the same command again with this version."
        )
    models = results["forecast"].coords["model"].values.tolist()
    if given is None:
        return _default_model(results, models)
    if given not in models:
        raise unknown("model", str(given), models)
    return given


def _default_model(results: xr.DataTree, models: list[str]) -> str:
    # Standard names come first, so that adding a variant under a second name never changes the default.
    for name in _DEFAULT_MODELS:
        if name in models:
            return name
    for kind in _DEFAULT_MODELS:
        names = models_of_kind(results, kind)
        if len(names) > 1:
            raise InputError(
                f"This run has {kind} under several names: {', '.join(names)}. "
                f"Name one, as in {option(model=names[0])}."
            )
        if names:
            return names[0]
    if len(models) > 1:
        raise InputError(f"This run has no {RECOMMENDED_MODEL}, so name a model: {', '.join(models)}.")
    return models[0]


def stored_sources(selection: ResultSelection, last_year: int, seed: int) -> dict[Key, PathSource]:
    """One model's source of paths for each chosen population with a forecast, and for those that its paths need."""
    shares = Shares(*selection.node("calibration")["share"].values[0, -1].tolist())
    whole_of = stored_wholes(selection.results)
    countries = _needed_countries(selection)
    sources: dict[Key, PathSource] = {}
    references: dict[Key, Key] = {}
    for block in replace(selection, chosen={**selection.chosen, "country": countries}).blocks():
        node = block.node("generator").isel(model=0).sel(year=slice(last_year))
        arrays = {str(name): variable.values for name, variable in node.items()}
        regions = block.node("observed")["region"].values.tolist()
        for (i, country), (j, sex) in product(
            enumerate(block.chosen["country"]), enumerate(block.chosen["sex"])
        ):
            stored = {name: array[i, j] for name, array in arrays.items()}
            generator = stored_generator(node["year"].values, stored)
            if generator is None:
                continue
            adding_up = None
            if stored["reference"]:
                references[country, sex] = str(stored["reference"]), sex
                noise = Noise.of_basis(country, sex, float(stored["sex_correlation"]), seed)
                if "exposure_share" in stored and np.isfinite(stored["exposure_share"]).any():
                    adding_up = AddingUp(stored["exposure_share"], stored["gap_scale"])
            else:
                noise = Noise.of(country, sex, regions[i], shares, seed, nation_of(country, whole_of))
            sources[country, sex] = PathSource(generator, noise, adding_up=adding_up)
    return linked_sources(sources, references)


def stored_references(selection: ResultSelection) -> dict[Key, Key]:
    """The population that each one follows in the selection's model, whether or not it is chosen."""
    names = selection.results["generator"]["reference"].sel(model=selection.chosen["model"][0]).to_series()
    return {(country, sex): (str(name), sex) for (country, sex), name in names[names != ""].items()}


def _needed_countries(selection: ResultSelection) -> list[str]:
    """The chosen countries, those that they follow, and the siblings of any parts among them."""
    followed = {key[0]: reference[0] for key, reference in stored_references(selection).items()}
    needed = set(selection.chosen["country"])
    while missing := {followed[name] for name in needed if name in followed} - needed:
        needed |= missing
    parts = followed.keys() & stored_wholes(selection.results).keys()
    wholes = {followed[name] for name in needed & parts}
    needed |= {name for name in parts if followed[name] in wholes}
    return [
        name for name in selection.results["generator"].coords["country"].values.tolist() if name in needed
    ]
