"""Life annuity factors: the present value of 1 a year, paid while one life or two last."""

from dataclasses import dataclass
from functools import partial
from math import ceil, prod
from typing import Literal

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.errors import InputError, unknown
from mortality.lifetables.inputs import number, whole
from mortality.lifetables.lazy import by_chunks
from mortality.valuation.interest import Discounting, Interest, discounting
from mortality.valuation.lives import Life

TIMINGS = ("due", "immediate")
OLDEST = 150
_MOST_FREQUENT = 365
_LIFETIME = 105  # a curve should reach until this age
# The spouse's table rides beside the member's under these names, so that chunks of both stay together.
_OF_SPOUSE = {name: f"spouse_{name}" for name in ("mx", "qx", "age", "age_width")}


@dataclass(frozen=True)
class _Payments:
    """For so many `years` from `deferred` on, at `moments` within each."""

    deferred: float
    years: float
    moments: Floats
    growth: float
    interest: Discounting

    @property
    def last(self) -> float:
        return self.deferred + self.years - 1 + self.moments[-1]


def annuity(
    table: xr.Dataset,
    age: float,
    interest: Interest,
    *,
    timing: Literal["due", "immediate"] = "due",
    deferred: float = 0,
    term: int | None = None,
    frequency: int = 1,
    escalation: float = 0.0,
    curve: str | None = None,
    spouse: xr.Dataset | None = None,
    spouse_age: float | None = None,
    spouse_share: float = 1.0,
    member_share: float = 1.0,
) -> xr.DataArray:
    """The annuity factor at `age` from a period or cohort life table, keeping its other dimensions.

    `interest` is the effective yearly rate, such as 0.03 for 3%; or spot rates, as a Series by maturity or a
    file. `curve` names one in EIOPA's workbook. Payments begin in `deferred` years and last for `term` years, or
    for life. They come `frequency` times a year, at each period's start if due and its end if immediate, and
    rise by `escalation` after each year of payment.

    With a `spouse`'s table and `spouse_age`, it pays 1 while both live, `member_share` while only the member
    does, and `spouse_share` while only the spouse does. See docs/life-tables.md.
    """
    tables = {"table": table} | ({} if spouse is None else {"spouse": spouse})
    for name, each in tables.items():
        if not isinstance(each, xr.Dataset) or not {"mx", "qx", "age_width"} <= set(each.variables):
            raise InputError(f"{name} must be a life table, as life_table or cohort_life_table gives.")
    if spouse is None and (spouse_age is not None or (spouse_share, member_share) != (1, 1)):
        raise InputError(
            "spouse_age, spouse_share and member_share need the spouse's life table, as spouse=."
        )
    ages = [
        number("age", age, 0, OLDEST),
        *([] if spouse is None else [number("spouse_age", spouse_age, 0, OLDEST)]),
    ]
    shares = number("member_share", member_share, 0, 1), number("spouse_share", spouse_share, 0, 1)
    payments = _Payments(
        number("deferred", deferred, 0, 1000),
        np.inf if term is None else whole("term", term),
        moments_of_payment(frequency, timing),
        1 + number("escalation", escalation, -0.5, 0.5, ", such as 0.02 for 2%"),
        discounting(interest, curve),
    )
    payments.interest.warn_if_short(min(payments.last, _LIFETIME - min(ages)))
    data = table[["mx", "qx"]] if spouse is None else _side_by_side(table, spouse)
    factor = partial(_factor, ages=ages, shares=shares, payments=payments)
    value = by_chunks(factor, data, ["age", "spouse_age"][: len(ages)])
    about = {"long_name": f"life annuity factor ({timing}) at age {ages[0]:g}", "units": "1"}
    return value.assign_attrs(about, interest=interest if payments.interest.flat else payments.interest.name)


def moments_of_payment(frequency: int, timing: str) -> Floats:
    """Within a year."""
    if timing not in TIMINGS:
        raise unknown("timing", str(timing), TIMINGS)
    if (frequency := whole("frequency", frequency, 1)) > _MOST_FREQUENT:
        raise InputError(
            f"frequency is the number of payments a year, at most {_MOST_FREQUENT}; got {frequency}."
        )
    return (np.arange(frequency) + (timing == "immediate")) / frequency


def _side_by_side(table: xr.Dataset, spouse: xr.Dataset) -> xr.Dataset:
    other = (
        spouse[["mx", "qx", "age_width"]].reset_coords()[["mx", "qx", "age_width"]].set_coords("age_width")
    )
    try:
        both = xr.merge([table[["mx", "qx"]], other.rename(_OF_SPOUSE)], join="exact", compat="override")
    except ValueError as error:
        raise InputError(
            "The two tables have different labels along a dimension that both have. Select one population in each, "
            "as in .sel(sex='male'), and the same paths."
        ) from error
    return both.assign_attrs(table.attrs, spouse_closing=spouse.attrs.get("closing", ""))


def _factor(
    data: xr.Dataset, ages: list[float], shares: tuple[float, float], payments: _Payments
) -> xr.DataArray:
    tables = {"table": data[["mx", "qx"]]}
    if len(ages) > 1:
        other = data[["spouse_mx", "spouse_qx"]].rename({new: old for old, new in _OF_SPOUSE.items()})
        tables["spouse's table"] = other.assign_attrs(closing=data.attrs["spouse_closing"])
    like = xr.broadcast(*(each["mx"].isel(age=0, drop=True) for each in tables.values()))[0]
    lives = [
        Life.of(each.broadcast_like(like).transpose("age", *like.dims), age, payments.last, name)
        for (name, each), age in zip(tables.items(), ages, strict=True)
    ]
    value = _present_value(lives, payments)
    if len(lives) > 1:
        alone = (
            share * _present_value([life], payments)
            for share, life in zip(shares, lives, strict=True)
            if share
        )
        value = sum(alone, (1 - sum(shares)) * value)
    return xr.DataArray(value[..., 0], like.coords, like.dims, "annuity")


def _present_value(lives: list[Life], payments: _Payments) -> Floats:
    """Of the payments while all these live."""

    def of_year(year: int) -> Floats:
        times = payments.deferred + year + payments.moments
        worth = payments.growth**year * payments.interest.factor(times) / times.size
        return sum(
            (each * prod(life.alive(t) for life in lives) for each, t in zip(worth, times, strict=True)),
            nothing,
        )

    nothing = 0 * prod((life.survivors[0] for life in lives), start=np.ones(1))
    settled = max(payments.interest.maturities[-1], *(len(life.survivors) for life in lives))
    plain = int(min(max(ceil(settled - payments.deferred), 0), payments.years))
    total = sum(map(of_year, range(plain)), nothing)
    if not (left := payments.years - plain):
        return total
    # In the open group, and beyond the curve, each year is worth a fixed share of the one before.
    ratio = prod((life.onward for life in lives), start=payments.growth / (1 + payments.interest.spot[-1]))
    if np.isinf(left) and np.any(ratio >= 1):
        raise InputError(
            "At this interest and escalation, payments outgrow the deaths for ever. Give a term."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        return total + of_year(plain) * np.where(ratio == 1, left, (1 - ratio**left) / (1 - ratio))
