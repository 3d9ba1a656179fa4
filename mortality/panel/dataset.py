"""The panel: one Dataset of deaths, exposure and rate by country, sex, age and year.

`age` is the first age of each group. The coordinate `age_width` gives the group's width in years, and is
infinite for an open last group. `country_name` gives each code's full name. Missing values are NaN.

A panel in which some population is weighted by amounts has a fourth variable, `squared_amounts`: its exposure
weighted by the squares of the amounts, and NaN for the other populations. See `mortality.panel.amounts`.

The attributes are text or numbers, so that a panel can be saved as netCDF:

- `source`, `vintage` and `credit`: where the data comes from, its edition, and the acknowledgement it needs.
- `findings`: what was assumed or left out in reading, as JSON. See `mortality.messages.attributes`.
- `notes`: the same as text, one note a line.
- `columns`: how the columns were interpreted, one a line.
- `files`: the name and SHA-256 of each file read, as JSON.
- `simulated`: 1 for simulated data, and otherwise 0.
- `ages_in_records`: only from `experience`, the youngest and oldest age at which anyone was observed, as "60-103".
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.errors import InputError, unknown

DIMS = ("country", "sex", "age", "year")
SEXES = ("female", "male", "total")
VARIABLES = {
    "deaths": {"long_name": "deaths", "units": "persons"},
    "exposure": {"long_name": "exposure to risk", "units": "person-years"},
    "rate": {"long_name": "central death rate", "units": "1/year"},
}
SQUARED_AMOUNTS = "squared_amounts"
_WEIGHTED_VARIABLES = {
    "deaths": {"long_name": "deaths, or their amounts where squared_amounts is given", "units": "persons"},
    "exposure": {
        "long_name": "exposure to risk, times the amounts where squared_amounts is given",
        "units": "person-years",
    },
    "rate": VARIABLES["rate"],
    SQUARED_AMOUNTS: {"long_name": "exposure to risk times the squared amounts", "units": "person-years"},
}
AGES_IN_RECORDS = "ages_in_records"
COORDINATES = {
    "age": {"long_name": "first age of the group", "units": "year"},
    "age_width": {"long_name": "width of the age group; infinite if open", "units": "year"},
    "year": {"long_name": "calendar year", "units": "year"},
}


def panel_variables(
    values: Mapping[str, Floats],
) -> dict[str, tuple[tuple[str, ...], Floats, dict[str, str]]]:
    """The (country, sex, age, year) arrays with their dimensions and descriptions, as xarray takes them."""
    descriptions = _WEIGHTED_VARIABLES if SQUARED_AMOUNTS in values else VARIABLES
    return {name: (DIMS, values[name], description) for name, description in descriptions.items()}


def make_panel(
    values: Mapping[str, Floats],
    *,
    countries: Sequence[str],
    sexes: Sequence[str],
    ages: Ints,
    widths: Floats,
    years: Ints,
    names: Sequence[str] | None = None,
    attrs: Mapping[str, str | int] | None = None,
) -> xr.Dataset:
    """Build a panel from the (country, sex, age, year) arrays of deaths, exposure, rate and any squared amounts."""
    return xr.Dataset(
        panel_variables(values),
        coords={
            "country": np.array(countries, dtype=object),
            "country_name": ("country", np.array(countries if names is None else names, dtype=object)),
            "sex": np.array(sexes, dtype=object),
            "age": ("age", np.asarray(ages, dtype=np.int64), COORDINATES["age"]),
            "age_width": ("age", np.asarray(widths, dtype=float), COORDINATES["age_width"]),
            "year": ("year", np.asarray(years, dtype=np.int64), COORDINATES["year"]),
        },
        attrs=dict(attrs or {}),
    )


def age_widths(data: xr.Dataset | xr.DataArray) -> Floats:
    """Return each age group's width: the coordinate `age_width`, or else the steps between ages.

    Unlabelled groups that reach 80 end in an open one, as abridged tables do. Reading 85+ as 85-89 would
    cost most of a year of life expectancy.
    """
    if "age_width" in data.coords:
        return np.asarray(data["age_width"].values, dtype=float).reshape(-1)
    steps = np.diff(data["age"].values).astype(float)
    last = steps[-1] if steps.size else 1.0
    return np.append(steps, np.inf if last > 1 and data["age"].values[-1] >= 80 else last)


def last_years(panel: xr.Dataset, without: Sequence[int] = ()) -> Ints:
    """Return the last year with a rate for each (country, sex), or -1. The years in `without` are ignored."""
    years = panel["year"].values
    has_rate = np.isfinite(panel["rate"].values).any(axis=2) & ~np.isin(years, without)
    return np.where(has_rate, years, -1).max(axis=2)


def as_panel(data: xr.Dataset) -> xr.Dataset:
    """Validate a user's Dataset and return it in the panel's form. The input is not modified."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"Expected a Dataset of deaths, exposure and rate, as `read` gives; got {type(data).__name__}."
        )
    if "rate" not in data and not {"deaths", "exposure"} <= set(data):
        raise InputError("The Dataset needs a variable 'rate', or both 'deaths' and 'exposure'.")
    data = _with_dimensions(data[[name for name in _WEIGHTED_VARIABLES if name in data]])
    values = {name: data[name].transpose(*DIMS).values.astype(float, copy=False) for name in map(str, data)}
    for name, cells in values.items():
        _refuse_impossible(name, cells, data)
    for name in ("deaths", "exposure"):
        if name not in values:
            values[name] = np.full([data.sizes[dim] for dim in DIMS], np.nan)
    if "rate" not in values:
        values["rate"] = values["deaths"] / np.where(values["exposure"] > 0, values["exposure"], np.nan)
    countries = [str(country) for country in data["country"].values]
    names = None
    if "country_name" in data.coords:
        names = [str(name) for name in np.broadcast_to(data["country_name"].values, len(countries))]
    return make_panel(
        values,
        countries=countries,
        sexes=[str(sex) for sex in data["sex"].values],
        ages=data["age"].values,
        widths=age_widths(data),
        years=data["year"].values,
        names=names,
        attrs=data.attrs,
    )


def _with_dimensions(data: xr.Dataset) -> xr.Dataset:
    for dim in DIMS:
        if dim not in data.coords:
            raise InputError(f"The Dataset has no coordinate {dim!r}; a panel needs {', '.join(DIMS)}.")
        if dim not in data.dims:
            data = data.expand_dims(dim)
        if data.sizes[dim] == 0:
            raise InputError(f"The selection is empty along {dim!r}.")
        if not data.indexes[dim].is_unique:
            raise InputError(f"The coordinate {dim!r} holds the same label twice.")
    if extra := sorted(map(str, set(data.dims) - set(DIMS))):
        raise InputError(f"The Dataset has the extra dimension {extra[0]!r}; select one value of it.")
    for dim in ("age", "year"):
        labels = data[dim].values
        if labels.dtype.kind not in "iuf" or (labels % 1 != 0).any():
            raise InputError(f"The coordinate {dim!r} must hold whole numbers.")
        if not data.indexes[dim].is_monotonic_increasing:
            data = data.sortby(dim)
    for sex in data["sex"].values:
        if sex not in SEXES:
            raise unknown("sex", str(sex), SEXES)
    return data


def _refuse_impossible(name: str, cells: Floats, data: xr.Dataset) -> None:
    invalid = (cells < 0) | np.isinf(cells)
    if invalid.any():
        index = tuple(np.argwhere(invalid)[0])
        where = ", ".join(f"{dim} {data[dim].values[i]}" for dim, i in zip(DIMS, index, strict=True))
        raise InputError(f"{name} is {cells[index]} at {where}. Correct it, or set it to NaN.")
