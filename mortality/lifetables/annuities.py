"""Life annuity factors: the present value of 1 a year, paid while alive."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from numbers import Real
from typing import Literal

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.errors import InputError, unknown
from mortality.lifetables.inputs import checked_rates, whole
from mortality.lifetables.lazy import by_chunks
from mortality.lifetables.open_group import spread, yearly_survival
from mortality.lifetables.survival import Schedules

TIMINGS = ("due", "immediate")


def annuity(
    table: xr.Dataset,
    age: int,
    interest: float,
    *,
    timing: Literal["due", "immediate"] = "due",
    deferred: int = 0,
    term: int | None = None,
) -> xr.DataArray:
    """The annuity factor at `age` from a period or cohort life table, keeping its other dimensions.

    `interest` is the effective yearly rate: 0.03 for 3%. The first payment is `deferred` years from
    now if due, and a year later if immediate. There are at most `term` payments, or no limit.

    Survival is the table's own. With ax = 0.5, a rate m gives p = (2 - m) / (2 + m), a little under
    the exp(-m) of a constant force. See docs/life-tables.md.
    """
    if not isinstance(table, xr.Dataset) or not {"mx", "qx", "age_width"} <= set(table.variables):
        raise InputError("table must be a life table, as life_table or cohort_life_table gives.")
    if timing not in TIMINGS:
        raise unknown("timing", str(timing), TIMINGS)
    if isinstance(interest, bool) or not isinstance(interest, Real) or not -1 < float(interest) < 1:
        raise InputError(
            f"interest must be a number between -1 and 1, such as 0.03 for 3%; got {interest!r}."
        )
    age = whole("age", age)
    first = whole("deferred", deferred) + (timing == "immediate")
    stop = np.inf if term is None else first + whole("term", term)
    value = by_chunks(
        partial(_factor, age=age, interest=interest, first=first, stop=stop), table[["mx", "qx"]], ["age"]
    )
    return value.assign_attrs(
        long_name=f"life annuity factor ({timing}) at age {age}", units="1", interest=interest
    )


def _factor(table: xr.Dataset, age: int, interest: float, first: int, stop: float) -> xr.DataArray:
    mx = checked_rates(table["mx"], name="table").transpose("age", ...)
    qx = table["qx"].sel(age=mx["age"].values).transpose(*mx.dims).values[..., None]
    schedules = Schedules(list(mx.values[..., None]), mx["age"].values, mx["age_width"].values)
    _require_ages(schedules, age, stop)
    if table.attrs.get("closing") != "constant":
        schedules, qx = _with_open_group_spread(schedules, qx)
    value = _present_value(schedules, qx, age, 1 / (1 + float(interest)), first, stop)
    if np.isinf(value).any():
        raise InputError(f"At interest {interest}, payments outgrow the deaths for ever. Give a term.")
    like = mx.isel(age=0, drop=True)
    return xr.DataArray(value[..., 0], like.coords, like.dims, "annuity")


def _require_ages(schedules: Schedules, age: int, stop: float) -> None:
    ages, end = schedules.ages, schedules.ages[-1] + schedules.widths[-1]
    if age < ages[0]:
        raise InputError(f"The table starts at age {ages[0]}, so it has no annuity at {age}.")
    if age >= end or age + stop - 1 > end:
        raise InputError(f"The table is cut at age {end:g}, before the payments end. Pass the whole table.")


def _with_open_group_spread(schedules: Schedules, qx: Floats) -> tuple[Schedules, Floats]:
    single = spread(schedules)
    if single is schedules:
        return schedules, qx
    return single, np.stack([*qx[:-1], *(1 - yearly_survival(row) for row in single.rows[len(qx) - 1 :])])


def _present_value(
    schedules: Schedules, qx: Floats, age: int, discount: float, first: int, stop: float
) -> Floats:
    """The sum of discount^t * (chance of living t years) for first <= t < stop."""
    entered = schedules.rows[int(np.searchsorted(schedules.ages, age, side="right")) - 1]
    worth = np.where(np.isnan(entered), np.nan, 1.0)
    total, time = worth * 0, 0
    for alive in islice(
        _yearly_survival(schedules, qx, age), None if np.isinf(stop) else max(int(stop) - 1, 0)
    ):
        if time >= first:
            total += worth
        worth, time = worth * discount * alive, time + 1
    start = max(first, time)
    if stop <= start:
        return total
    if stop == time + 1:
        return total + worth
    # The payments that remain fall in the open group, where they make a geometric series.
    ratio = discount * yearly_survival(schedules.rows[-1].astype(float))
    with np.errstate(divide="ignore", invalid="ignore"):
        series = np.where(ratio == 1, stop - start, (1 - ratio ** (stop - start)) / (1 - ratio))
    return total + worth * ratio ** (start - time) * series


def _yearly_survival(schedules: Schedules, qx: Floats, age: int) -> Iterator[Floats]:
    """The chance of living through each year from `age` on, in the closed groups."""
    for i, (begin, width) in enumerate(zip(schedules.ages, schedules.widths, strict=True)):
        if np.isfinite(width):
            for single in range(max(age, begin), int(begin + width)):
                alive = 1 - qx[i].astype(float)
                yield alive if width == 1 else alive ** schedules.hazard_share(i, single)
