"""Diagnostics of the models that are fitted to all populations together: learning curves, embeddings, weights.

A member is one model of a weighted combination, or one network of an ensemble.
"""

from typing import Any

import numpy as np
import xarray as xr

from mortality.report.populations import population_curves
from mortality.report.subject import ReportedRun

_WEIGHT_DIMS = ("origin", "member", "age_band", "horizon")


def find_diagnostics(subject: ReportedRun) -> dict[str, dict[int, Any]]:
    """For each kind of diagnostic, what to draw by the model's position. Kinds without a model are left out.

    Year weights and tuning curves are embedded with each population's data, so they only name their models here.
    """
    found: dict[str, dict[int, Any]] = {}
    for m, model in enumerate(subject.models):
        parameters = subject.parameters(model)
        curves = population_curves(parameters)
        kinds = {
            "blend": _weights(parameters),
            "year_weight": "weight" in curves or None,
            "tuning": "tuning_mape" in curves or None,
            "learning": _learning(parameters),
            "age_embedding": _embedding(parameters, "age"),
            "country_embedding": _embedding(parameters, "country"),
        }
        for kind, content in kinds.items():
            if content is not None:
                found.setdefault(kind, {})[m] = content
    return found


def _weights(parameters: xr.Dataset) -> dict[str, Any] | None:
    """The final combination weights as (member, age band, horizon); a missing dimension has no labels."""
    if "weight" not in parameters or "member" not in parameters["weight"].dims:
        return None
    weight = parameters["weight"]
    if not set(weight.dims) <= set(_WEIGHT_DIMS):
        return None
    if "origin" in weight.dims:
        weight = weight.isel(origin=-1)
    dims = _WEIGHT_DIMS[1:]
    labels = {dim: weight[dim].values if dim in weight.dims else None for dim in dims}
    weight = weight.expand_dims([dim for dim in dims if dim not in weight.dims])
    return labels | {"weight": weight.transpose(*dims).values.round(5)}


def _learning(parameters: xr.Dataset) -> dict[str, Any] | None:
    """The training and validation losses, each as (member, epoch)."""
    losses = {
        name: np.atleast_2d(parameters[f"{name}_loss"].transpose(..., "epoch").values)
        for name in ("training", "validation")
        if f"{name}_loss" in parameters and set(parameters[f"{name}_loss"].dims) <= {"member", "epoch"}
    }
    return {"epoch": parameters["epoch"].values, "losses": losses} if losses else None


def _embedding(parameters: xr.Dataset, dim: str) -> dict[str, Any] | None:
    """The first two principal components. Members' embeddings share no axes, so only the first is shown."""
    if f"{dim}_embedding" not in parameters:
        return None
    embedding = parameters[f"{dim}_embedding"].isel(member=0, missing_dims="ignore").dropna(dim)
    if embedding.sizes[dim] < 3:
        return None
    values = embedding.transpose(dim, ...).values.reshape(embedding.sizes[dim], -1)
    left, singular, _ = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    if singular.size < 2 or not singular[0]:
        return None
    return {
        "labels": embedding[dim].values,
        "components": (left * singular)[:, :2].T.round(5),
        "shares": singular[:2] ** 2 / (singular**2).sum(),
    }
