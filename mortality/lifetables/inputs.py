"""Validation of the rates and arguments that users pass to the life-table functions."""

from numbers import Real

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.errors import InputError, unknown
from mortality.lifetables.closing import OLD_AGE, SPARSE_OPEN_AGE
from mortality.messages.finding import Finding
from mortality.messages.rendering import warn
from mortality.panel.dataset import SEXES, age_widths

# For each age band: its first age, the age after its last, and the highest plausible median rate.
_MAX_MEDIAN_RATES = ((1, 40, 0.1), (40, 90, 1.0), (90, 111, 6.0))


def checked_rates(rate: xr.DataArray, *dims: str, name: str = "rate") -> xr.DataArray:
    """Validate the rates, and return a copy sorted along age and `dims`, with an `age_width` coordinate."""
    if not isinstance(rate, xr.DataArray):
        raise InputError(
            f"{name} must be a DataArray of death rates, such as `panel.rate`; got {type(rate).__name__}."
        )
    for dim in ("age", *dims):
        rate = _sorted_along(rate, dim, name)
    if rate.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold numbers; got {rate.dtype}.")
    if rate.dtype != np.float32:
        rate = rate.astype(float, copy=False)
    if rate["age"].values[0] < 0:
        raise InputError(f"{name} has the negative age {rate['age'].values[0]}.")
    invalid = (rate.values < 0) | np.isinf(rate.values)
    if invalid.any():
        cell = rate[np.unravel_index(invalid.argmax(), invalid.shape)]
        where = ", ".join(f"{dim} {cell[dim].values}" for dim in rate.dims if dim in cell.coords)
        raise InputError(f"{name} is {cell.item()} at {where}. Give death rates, not their logs, or NaN.")
    return rate.assign_coords(age_width=("age", _widths(rate, name)))


def _sorted_along(rate: xr.DataArray, dim: str, name: str) -> xr.DataArray:
    if dim not in rate.dims or dim not in rate.coords:
        raise InputError(f"{name} needs a labelled dimension {dim!r}; it has {tuple(rate.dims)}.")
    labels = rate[dim].values
    if labels.size == 0:
        raise InputError(f"{name} is empty along {dim!r}.")
    if labels.dtype.kind not in "iuf" or not np.isfinite(labels).all() or (labels % 1 != 0).any():
        raise InputError(f"The coordinate {dim!r} of {name} must hold whole numbers.")
    if not rate.indexes[dim].is_unique:
        raise InputError(f"The coordinate {dim!r} of {name} holds the same label twice.")
    rate = rate.assign_coords({dim: (dim, labels.astype(np.int64), rate[dim].attrs)})
    return rate if rate.indexes[dim].is_monotonic_increasing else rate.sortby(dim)


def _widths(rate: xr.DataArray, name: str) -> Floats:
    ages = rate["age"].values
    widths = age_widths(rate)
    if widths.size != ages.size or not (widths >= 1).all() or (widths != np.floor(widths)).any():
        raise InputError(f"age_width of {name} must give each age a whole number of years, or infinity.")
    gaps = np.flatnonzero(np.diff(ages) != widths[:-1])
    if gaps.size:
        i = gaps[0]
        raise InputError(
            f"The ages of {name} do not join up: the group at {ages[i]} has width {widths[i]:g}, and the "
            f"next starts at {ages[i + 1]}. Build the table from every age, and select ages afterward."
        )
    return widths


def warn_of_wrong_unit(rate: xr.DataArray) -> None:
    """Warn if the rates seem to be per 1,000 or per 100,000.

    The test uses the median, because a tiny population has a few rates above 1 at any age.
    """
    ages = rate["age"].values
    values = np.moveaxis(rate.values, rate.get_axis_num("age"), 0)
    # A sample of the schedules is enough, and there may be millions.
    strides = [slice(None, None, max(size // 10, 1)) for size in values.shape[1:]]
    values = values[:, *strides]
    for first, end, limit in _MAX_MEDIAN_RATES:
        cells = values[(ages >= first) & (ages < end)]
        if not np.isfinite(cells).any():
            continue
        median = np.nanmedian(cells)
        if median > limit:
            finding = Finding.warning(
                "suspect_rate_unit",
                "The rates are higher than those of any population. If they are per 1,000 or per 100,000, "
                "divide them first.",
                detail=f"the median rate at ages {first}-{end - 1} is {median:.3g} a person-year",
            )
            warn([finding], stacklevel=5)
            return


def warn_of_empty_open_group(rate: xr.DataArray) -> None:
    """Warn if an open group that holds many lives has a rate of 0, since the table then rests on extrapolation."""
    last = rate.isel(age=-1)
    if np.isinf(last["age_width"]) and last["age"] < SPARSE_OPEN_AGE and (last == 0).any():
        text = "The open age group has no deaths, so life expectancy is extrapolated, and can be many years too high."
        warn([Finding.warning("no_deaths_in_open_group", text, detail=f"{int(last['age'])}+")], stacklevel=5)


def require_old_ages(rate: xr.DataArray, remedy: str = "") -> None:
    """Raise an error if no schedule reaches the ages that the Kannisto curve needs."""
    present = rate.notnull().any([dim for dim in rate.dims if dim != "age"]).values
    ends = (rate["age"].values + rate["age_width"].values)[present]
    if ends.size and ends[-1] < OLD_AGE:
        raise InputError(
            f"The rates stop at age {ends[-1] - 1:g}, too young to close a life table. Give rates up to "
            f"age {OLD_AGE - 1} at least, or an open last group{remedy}."
        )


def sexes_of(rate: xr.DataArray, sex: str | None) -> list[str]:
    """Return the labels of the `sex` dimension, or else the single sex of the rates, which defaults to "total"."""
    labels = [str(label) for label in np.ravel(rate["sex"].values)] if "sex" in rate.coords else []
    if "sex" in rate.coords and rate["sex"].dims not in ((), ("sex",)):
        raise InputError("The coordinate 'sex' must be a single label or a dimension of its own.")
    if sex is None:
        sexes = labels or ["total"]
    elif others := [label for label in labels if label != sex and label in SEXES]:
        raise InputError(f"sex={sex!r} contradicts the rates' label {others[0]!r}. Leave sex out.")
    else:
        sexes = [sex]
    for each in sexes:
        if each not in SEXES:
            raise unknown("sex", str(each), SEXES)
    return sexes


def checked_number(name: str, value: object, minimum: float, maximum: float, example: str = "") -> float:
    """Return the argument `name` as a float, or raise an error if it is not one number within the bounds."""
    if isinstance(value, xr.DataArray | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not minimum <= float(value) <= maximum:
        raise InputError(
            f"{name} must be one number, at least {minimum:g} and at most {maximum:g}{example}; got {value!r}."
        )
    return float(value)


def checked_integer(name: str, value: object, minimum: int = 0) -> int:
    """Return the argument `name` as an int, or raise an error if it is not an integer of at least `minimum`."""
    if isinstance(value, xr.DataArray | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value).is_integer():
        raise InputError(f"{name} must be one whole number; got {value!r}.")
    if float(value) < minimum:
        raise InputError(f"{name} must be at least {minimum}; got {value}.")
    return int(float(value))
