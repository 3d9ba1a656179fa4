"""Labelling parameters: from each population's plain arrays to one xarray Dataset."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from mortality.estimates.estimate import Parameter
from mortality.panel.population import Key

Parameters = Mapping[str, Parameter]


def stack_members(members: Sequence[Parameters]) -> Parameters:
    """An ensemble's parameters, along a first dimension `member`."""
    if len(members) == 1:
        return members[0]
    return {
        name: replace(
            first,
            dims=("member", *first.dims),
            values=np.stack([np.asarray(member[name].values) for member in members]),
            coords={"member": np.arange(1, len(members) + 1), **first.coords},
        )
        for name, first in members[0].items()
    }


def parameter_dataset(
    by_population: Mapping[Key, Parameters],
    shared: Parameters,
    countries: Sequence[str],
    sexes: Sequence[str],
) -> xr.Dataset:
    """All populations' parameters on the union of their labels, NaN where a population has none."""
    labels = _union_of_labels([*by_population.values(), shared]) | {
        "country": np.array(countries, dtype=object),
        "sex": np.array(sexes, dtype=object),
    }
    position = {dim: {label: i for i, label in enumerate(values.tolist())} for dim, values in labels.items()}
    variables: dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, str]]] = {}

    def put(name: str, parameter: Parameter, where: Mapping[str, str]) -> None:
        dims = (*where, *parameter.dims)
        if name not in variables:
            attrs = {"long_name": parameter.long_name, "units": parameter.units}
            variables[name] = dims, np.full([labels[dim].size for dim in dims], np.nan), attrs
        if variables[name][0] != dims:
            raise ValueError(f"the parameter {name} has other dimensions in some populations")
        coords = {dim: [label] for dim, label in where.items()}
        coords |= {dim: np.asarray(parameter.coords[dim]).tolist() for dim in parameter.dims}
        cells = np.ix_(*[[position[dim][label] for label in coords[dim]] for dim in dims])
        variables[name][1][cells] = parameter.values

    for (country, sex), parameters in by_population.items():
        for name, parameter in parameters.items():
            put(name, parameter, {"country": country, "sex": sex})
    for name, parameter in shared.items():
        put(name, parameter, {})
    return xr.Dataset(variables, coords=labels)


def _union_of_labels(all_parameters: Iterable[Parameters]) -> dict[str, np.ndarray]:
    seen: dict[str, dict[object, None]] = defaultdict(dict)
    for parameters in all_parameters:
        for parameter in parameters.values():
            for dim, labels in parameter.coords.items():
                seen[dim].update(dict.fromkeys(np.asarray(labels).tolist()))
    arrays = {dim: np.array(list(labels)) for dim, labels in seen.items()}
    return {dim: a.astype(object) if a.dtype.kind == "U" else np.sort(a) for dim, a in arrays.items()}
