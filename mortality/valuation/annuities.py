"""Life annuity factors: the present value of 1 a year, on one life or two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil, prod
from typing import Literal

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.errors import InputError, unknown
from mortality.lifetables.inputs import checked_integer, checked_number
from mortality.lifetables.lazy import by_chunks
from mortality.messages import rendering
from mortality.valuation.inputs import curve_columns
from mortality.valuation.inputs.options import checked_options
from mortality.valuation.inputs.spot_rates import Interest, discount_curve
from mortality.valuation.interest import DiscountCurve
from mortality.valuation.lives import Life

TIMINGS = ("due", "immediate")
MAX_AGE = 150
_MAX_FREQUENCY = 365
# A curve that ends before the younger life reaches this age gets a warning.
_LAST_MATERIAL_AGE = 105
# Both tables are held in one dataset, the spouse's under these names, so that their chunks stay aligned.
_SPOUSE_NAMES = {name: f"spouse_{name}" for name in ("mx", "qx", "age", "age_width")}


@dataclass(frozen=True)
class _PaymentSchedule:
    """Payments for `years` years from time `deferred`, at the fractions `times` of each year."""

    deferred: float
    years: float
    times: Floats
    growth: float
    interest: DiscountCurve

    @property
    def last_payment(self) -> float:
        return self.deferred + self.years - 1 + self.times[-1]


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
    columns: Mapping[str, str] | None = None,
    labels: Mapping[str, Mapping[str, str]] | None = None,
    ignore: Sequence[str] | None = None,
) -> xr.DataArray:
    """Compute a life annuity factor: the expected present value of 1 a year, paid while alive.

    Deaths are distributed uniformly over each year of age. With a second life, the annuity pays 1 while both
    are alive, `member_share` while only the member is, and `spouse_share` while only the spouse is. So the
    defaults give a last-survivor annuity, ``spouse_share=0.5`` a pension with a 50% reversion, and both shares
    at 0 a joint-life annuity. The two lives are independent.

    Parameters
    ----------
    table : xarray.Dataset
        A period table from `life_table`, or a cohort table from `cohort_life_table`. Only a cohort table allows
        for future mortality improvement.
    age : float
        The exact age now, which may be fractional. For a cohort, pass the table of the last birthday.
    interest : float, pandas.Series or path
        The effective yearly rate, such as 0.03 for 3%. Or yearly spot rates: a Series indexed by maturity in
        years, a file of terms and spot rates, forward rates or discount factors, or EIOPA's workbook of risk-free
        rates. The forward rate is constant between maturities, and the last spot rate holds beyond them.
    timing : {"due", "immediate"}, default "due"
        Whether each payment is made at the start of its period or at the end.
    deferred : float, default 0
        The years until the first period begins.
    term : int, optional
        The maximum number of years of payment. By default, payments continue for life.
    frequency : int, default 1
        The number of payments a year, such as 12. They sum to 1.
    escalation : float, default 0
        The increase after each year of payment, such as 0.02 for 2%. There is none in deferment.
    curve : str, optional
        The curve in EIOPA's workbook, such as "Sweden" or "Euro with VA". The default is "Euro".
    spouse : xarray.Dataset, optional
        The life table of a second life. Dimensions that both tables have, such as `path`, are paired, and must
        have the same labels.
    spouse_age : float, optional
        The exact age of the second life. It is required with `spouse`.
    spouse_share : float, default 1
        The yearly payment while only the spouse is alive, from 0 to 1.
    member_share : float, default 1
        The yearly payment while only the member is alive, from 0 to 1.
    columns : dict, optional
        For a file of interest rates, the heading of the column with each role: "term", and "spot", "forward" or
        "discount_factor". It confirms a heading that is not wholly understood.
    labels : dict, optional
        What a label among that file's terms stands for, as in ``{"term": {"Long": "50Y", "UFR": "skip"}}``.
    ignore : list of str, optional
        The headings of that file's columns that are not to be used.

    Returns
    -------
    xarray.DataArray
        The factor, with the table's dimensions other than age. It is lazy if the table is.

    Raises
    ------
    InputError
        If an argument is out of range, or the table does not cover the ages at which payments are made.

    Warns
    -----
    FitWarning
        If the spot rates end well before the payments do or are of an unlikely size, or if anything was
        converted or assumed in reading them.

    See Also
    --------
    value : The value, risk and capital of a book of members.

    Examples
    --------
    >>> import mortality as mt
    >>> rates = mt.simulated_world(1)["rate"].sel(country="AVE", year=2015)
    >>> table = mt.life_table(rates)
    >>> mt.annuity(table, 65, 0.03).dims
    ('sex',)

    An annuity-due exceeds an annuity-immediate by its first payment:

    >>> men, women = table.sel(sex="male"), table.sel(sex="female")
    >>> due = mt.annuity(men, 65, 0.03)
    >>> round(float(due - mt.annuity(men, 65, 0.03, timing="immediate")), 6)
    1.0

    A monthly pension that rises by 2% a year, of which a widow keeps half:

    >>> couple = mt.annuity(
    ...     men, 65, 0.03, frequency=12, escalation=0.02, spouse=women, spouse_age=62, spouse_share=0.5
    ... )
    >>> bool(couple > due)
    True
    """
    _require_life_table("table", table)
    ages = [checked_number("age", age, 0, MAX_AGE)]
    if spouse is not None:
        _require_life_table("spouse", spouse)
        ages.append(checked_number("spouse_age", spouse_age, 0, MAX_AGE))
    elif spouse_age is not None or (spouse_share, member_share) != (1, 1):
        raise InputError(
            "spouse_age, spouse_share and member_share need the spouse's life table, as spouse=."
        )
    shares = (
        checked_number("member_share", member_share, 0, 1),
        checked_number("spouse_share", spouse_share, 0, 1),
    )
    options = checked_options(columns, labels, ignore, curve_columns.MEANINGS, ["term"])
    discounting, headings = discount_curve(interest, curve, options)
    options.require_ignored_among(headings)
    schedule = _PaymentSchedule(
        deferred=checked_number("deferred", deferred, 0, 1000),
        years=np.inf if term is None else checked_integer("term", term),
        times=payment_times(frequency, timing),
        growth=1 + checked_number("escalation", escalation, -0.5, 0.5, ", such as 0.02 for 2%"),
        interest=discounting,
    )
    last_material_payment = min(schedule.last_payment, _LAST_MATERIAL_AGE - min(ages))
    rendering.warn(schedule.interest.findings(last_material_payment), stacklevel=2)
    factor = partial(_factor, ages=ages, shares=shares, schedule=schedule)
    if spouse is None:
        value = by_chunks(factor, table[["mx", "qx"]], ["age"])
    else:
        value = by_chunks(factor, _merged_tables(table, spouse), ["age", "spouse_age"])
    return value.assign_attrs(
        long_name=f"life annuity factor ({timing}) at age {ages[0]:g}",
        units="1",
        interest=interest if schedule.interest.flat else schedule.interest.name,
    )


def payment_times(frequency: int, timing: str) -> Floats:
    """The times of a year's payments, as fractions of the year."""
    if timing not in TIMINGS:
        raise unknown("timing", str(timing), TIMINGS)
    frequency = checked_integer("frequency", frequency, 1)
    if frequency > _MAX_FREQUENCY:
        raise InputError(
            f"frequency is the number of payments a year, at most {_MAX_FREQUENCY}; got {frequency}."
        )
    first = 1 if timing == "immediate" else 0
    return np.arange(first, first + frequency) / frequency


def _require_life_table(name: str, table: object) -> None:
    if not isinstance(table, xr.Dataset) or not {"mx", "qx", "age_width"} <= set(table.variables):
        raise InputError(f"{name} must be a life table, as life_table or cohort_life_table gives.")


def _merged_tables(table: xr.Dataset, spouse: xr.Dataset) -> xr.Dataset:
    columns = ["mx", "qx", "age_width"]
    renamed = spouse[columns].reset_coords()[columns].set_coords("age_width").rename(_SPOUSE_NAMES)
    try:
        both = xr.merge([table[["mx", "qx"]], renamed], join="exact", compat="override")
    except ValueError as error:
        raise InputError(
            "The two tables have different labels along a dimension that both have. Select one population in each, "
            "as in .sel(sex='male'), and the same paths."
        ) from error
    return both.assign_attrs(table.attrs, spouse_closing=spouse.attrs.get("closing", ""))


def _factor(
    data: xr.Dataset, ages: list[float], shares: tuple[float, float], schedule: _PaymentSchedule
) -> xr.DataArray:
    """The factor: a_x for one life, and s_x a_x + s_y a_y + (1 - s_x - s_y) a_xy for two with the shares s."""
    tables = {"table": data[["mx", "qx"]]}
    if len(ages) > 1:
        spouse = data[["spouse_mx", "spouse_qx"]].rename({new: old for old, new in _SPOUSE_NAMES.items()})
        tables["spouse's table"] = spouse.assign_attrs(closing=data.attrs["spouse_closing"])
    like = xr.broadcast(*(each["mx"].isel(age=0, drop=True) for each in tables.values()))[0]
    lives = [
        Life.of(each.broadcast_like(like).transpose("age", *like.dims), age, schedule.last_payment, name)
        for (name, each), age in zip(tables.items(), ages, strict=True)
    ]
    value = _joint_life_value(lives, schedule)
    if len(lives) > 1:
        value = (1 - sum(shares)) * value
        for share, life in zip(shares, lives, strict=True):
            if share:
                value = value + share * _joint_life_value([life], schedule)
    return xr.DataArray(value[..., 0], like.coords, like.dims, "annuity")


def _joint_life_value(lives: list[Life], schedule: _PaymentSchedule) -> Floats:
    """The present value of the payments that are made while all of the lives are alive."""
    interest = schedule.interest
    # A product, so that it is NaN where a table has no rates.
    zero = 0 * prod((life.survivors[0] for life in lives), start=np.ones(1))

    def value_of_year(year: int) -> Floats:
        times = schedule.deferred + year + schedule.times
        discounted = schedule.growth**year * interest.factor(times) / times.size
        total = zero
        for amount, time in zip(discounted, times, strict=True):
            total = total + amount * prod(life.survival(time) for life in lives)
        return total

    # In the open age group and beyond the curve, the years' values form a geometric series.
    tail_start = max(interest.maturities[-1], *(len(life.survivors) for life in lives))
    explicit_years = int(min(max(ceil(tail_start - schedule.deferred), 0), schedule.years))
    total = sum(map(value_of_year, range(explicit_years)), zero)
    tail_years = schedule.years - explicit_years
    if not tail_years:
        return total
    ratio = prod(
        (life.open_group_survival for life in lives), start=schedule.growth / (1 + interest.spot[-1])
    )
    if np.isinf(tail_years) and np.any(ratio >= 1):
        raise InputError(
            "The annuity is infinite, because the escalating payments outgrow interest and mortality. Give a term."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        series = np.where(ratio == 1, tail_years, (1 - ratio**tail_years) / (1 - ratio))
        return total + value_of_year(explicit_years) * series
