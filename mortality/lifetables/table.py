"""Period life tables, and the columns and labels that cohort tables share with them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import unknown
from mortality.lifetables.closing import Kannisto, close_at_last_group, close_schedules
from mortality.lifetables.inputs import (
    checked_rates,
    require_old_ages,
    sexes_of,
    warn_of_empty_open_group,
    warn_of_wrong_unit,
)
from mortality.lifetables.kernels import backward_recursion
from mortality.lifetables.lazy import by_chunks
from mortality.lifetables.survival import Schedules
from mortality.panel.dataset import COORDINATES, VARIABLES

RADIX = 100_000
CLOSINGS = ("kannisto", "constant")
COLUMNS = {
    "mx": VARIABLES["rate"],
    "qx": {"long_name": "probability of dying in the age group", "units": "1"},
    "ax": {"long_name": "years lived in the age group by those who die in it", "units": "year"},
    "lx": {"long_name": "survivors at the start of the age group", "units": "persons"},
    "dx": {"long_name": "deaths in the age group", "units": "persons"},
    "Lx": {"long_name": "years lived in the age group", "units": "person-years"},
    "Tx": {"long_name": "years lived from this age on", "units": "person-years"},
    "ex": {"long_name": "life expectancy", "units": "year"},
    "modelled": {"long_name": "whether mx comes from the Kannisto curve", "units": "1"},
}
FALLBACKS = ("none", "rates_replaced", "fitted_below_80", "slope_imposed", "not_closed")
FALLBACK = {
    "long_name": "gravest fallback in closing the old ages",
    "units": "1",
    "flag_values": list(range(len(FALLBACKS))),
    "flag_meanings": " ".join(FALLBACKS),
}

# Closed schedules, which of their cells (age, ...) are modelled, and each schedule's fallback.
ClosedSchedules = tuple[Schedules, Bools, Ints]


def life_table(
    rate: xr.DataArray, *, sex: str | None = None, close: Literal["kannisto", "constant"] = "kannisto"
) -> xr.Dataset:
    """Build period life tables from central death rates.

    The average time lived by those who die, `ax`, is 0.5 at single ages, and follows Andreev and Kingkade
    (2015) at age 0. Wider groups use Reed and Merrell's formula. In the open group, `ex` is 1 / `mx`.

    Parameters
    ----------
    rate : DataArray
        Deaths per person-year, with a dimension `age`, such as `panel.rate`, a forecast's `rate` or
        simulated paths. Ages may be single or grouped, and start anywhere. The coordinate `age_width` gives
        the widths, with infinity for an open group. Without it, they are the steps between ages, and
        grouped ages that reach 80 end in an open group. Other dimensions are kept. Rates in Dask chunks
        give a lazy table.
    sex : {"female", "male", "total"}, optional
        The sex of rates that have no `sex` coordinate; "total" by default. It affects only `ax` at age 0.
    close : {"kannisto", "constant"}, default "kannisto"
        How the table is closed. "kannisto" fits a logistic curve to ages 80-99. The curve extends the rates
        to 110+ unless they end in an open group, and replaces missing rates from age 80. Half of it is a
        floor from age 100, and for an open group from age 80. "constant" changes no given rate and treats
        the last group as open, which suits a table that is already closed.

    Returns
    -------
    Dataset
        These variables, with the dimensions of `rate`:

        - `mx`, `qx`: the central death rate, and the probability of dying in the age group.
        - `ax`: the years lived in the group by those who die in it.
        - `lx`, `dx`: the survivors, from 100,000 at the first age with a rate, and the deaths.
        - `Lx`, `Tx`: the years lived in the group, and from its start on.
        - `ex`: life expectancy. It is NaN at and below a missing rate under age 80.
        - `modelled`: whether `mx` comes from the Kannisto curve.
        - `fallback`: one code for each table. 0: none. 1: old-age rates were replaced. 2: the curve was
        fitted to ages below 80. 3: its slope was constrained. 4: the table could not be closed, and `ex` is
        NaN.

    Raises
    ------
    InputError
        If a rate is negative or infinite, the age groups are not contiguous, or with "kannisto" the rates
        stop before age 79 without an open group.

    Warns
    -----
    FitWarning
        If the rates are so high that they seem to be per 1,000 or per 100,000, or an open group that starts
        before 95 has no deaths.

    See Also
    --------
    cohort_life_table : The life table of one cohort.
    annuity : The present value of a life annuity, from either kind of table.

    Notes
    -----
    For a prediction interval of life expectancy, build tables from simulated paths. A table of
    `rate_quantile` puts every age at its extreme at once, so it does not give a quantile of life
    expectancy.

    Examples
    --------
    >>> import mortality as mt
    >>> table = mt.life_table(mt.simulated_world(1).rate)
    >>> table.ex.dims
    ('country', 'sex', 'age', 'year')
    >>> one = table.sel(country="AVE", sex="female", year=2019)
    >>> round(float(one.ex.sel(age=65)))
    21
    >>> int(one.lx.sel(age=0)), int(one.age[-1])
    (100000, 110)
    """
    if close not in CLOSINGS:
        raise unknown("closing", str(close), CLOSINGS)
    return by_chunks(partial(_period_table, sex=sex, close=close), rate, ["age"])


def _period_table(rate: xr.DataArray, sex: str | None, close: str) -> xr.Dataset:
    rate = checked_rates(rate)
    warn_of_wrong_unit(rate)
    warn_of_empty_open_group(rate)
    if close == "kannisto":
        require_old_ages(rate, ", or pass close='constant' to hold the last rate for ever")
    ages, widths = rate["age"].values, rate["age_width"].values

    def closed(values: Floats, _sex: str) -> ClosedSchedules:
        if close == "constant":
            schedules, curve = close_at_last_group(values, ages, widths)
        else:
            schedules, curve = close_schedules(values, ages, widths)
        modelled, fallback = closing_report(values, schedules, curve)
        return schedules, modelled, fallback.max(axis=0)

    return tabulate(rate, sex, ["age"], closed).assign_attrs(kind="period", closing=close)


def closing_report(given: Floats, schedules: Schedules, curve: Kannisto) -> tuple[Bools, Ints]:
    """Return, for each cell (age, ...), whether its rate comes from the curve, and its index in `FALLBACKS`."""
    mx = np.stack(schedules.rows)
    modelled = ~np.isnan(mx)
    modelled[: len(given)] &= mx[: len(given)] != given
    fallback = np.zeros(mx.shape, np.int8)
    fallback[: len(given)][modelled[: len(given)]] = FALLBACKS.index("rates_replaced")
    fallback[modelled & curve.fitted_below_80] = FALLBACKS.index("fitted_below_80")
    fallback[modelled & curve.slope_imposed] = FALLBACKS.index("slope_imposed")
    fallback[-1][~(mx[-1] > 0)] = FALLBACKS.index("not_closed")
    return modelled, fallback


def tabulate(
    rate: xr.DataArray, sex: str | None, core: Sequence[str], closed: Callable[[Floats, str], ClosedSchedules]
) -> xr.Dataset:
    """Build a labelled life table for each sex, from the schedules that `closed` returns.

    `closed` receives an array with the `core` dimensions first. Of those dimensions, the table keeps only age.
    """
    sexes = sexes_of(rate, sex)
    others = [dim for dim in rate.dims if dim not in core and dim != "sex"]
    by_sex = ["sex"] if "sex" in rate.dims else []
    values = rate.transpose(*by_sex, *core, *others).values[..., None]
    parts = []
    for i, block in enumerate(values if by_sex else [values]):
        schedule_sex = sexes[i if len(sexes) > 1 else 0]
        schedules, modelled, fallback = closed(block, schedule_sex)
        parts.append(
            _columns(schedules, schedule_sex) | {"modelled": modelled, "fallback": fallback.astype("i1")}
        )

    def variable(name: str, dims: Sequence[object], attrs: object) -> tuple[object, Floats, object]:
        cells = np.stack([part.pop(name) for part in parts]) if by_sex else parts[0][name]
        return (*by_sex, *dims), cells[..., 0], attrs

    variables = {name: variable(name, ["age", *others], attrs) for name, attrs in COLUMNS.items()}
    variables["fallback"] = variable("fallback", others, FALLBACK)
    coords = {name: c.variable for name, c in rate.coords.items() if not set(c.dims) & set(core)}
    coords["age"] = xr.Variable("age", schedules.ages, COORDINATES["age"])
    coords["age_width"] = xr.Variable("age", schedules.widths, COORDINATES["age_width"])
    table = xr.Dataset(variables, coords)
    return table.transpose(*[dim for dim in rate.dims if dim in table.dims])


def _columns(schedules: Schedules, sex: str) -> dict[str, Floats]:
    mx = np.stack(schedules.rows)
    alive, lived, ex, lx = (np.empty_like(mx) for _ in range(4))
    for i, *step in backward_recursion(schedules, sex):
        alive[i], lived[i], ex[i] = step
    # The radix applies at each schedule's first age with a rate.
    started = np.zeros(mx.shape[1:], bool)
    survivors = np.full_like(mx[0], RADIX)
    for i, m in enumerate(mx):
        started |= ~np.isnan(m)
        lx[i] = np.where(started, survivors, np.nan)
        survivors = np.where(started, survivors * alive[i], RADIX)
    # Unlike 1 - alive, the product keeps its precision at small rates.
    qx = np.minimum(mx * lived, 1)
    qx[-1] = 1 - alive[-1]
    ax = _ax(schedules, sex, like=mx)
    return {"mx": mx, "qx": qx, "ax": ax, "lx": lx, "dx": lx * qx, "Lx": lx * lived, "Tx": lx * ex, "ex": ex}


def _ax(schedules: Schedules, sex: str, like: Floats) -> Floats:
    """Solve lived = width * alive + ax * (1 - alive) for ax. That needs float64 and a positive rate."""
    ax = np.empty_like(like)
    for i, width in enumerate(schedules.widths[:-1]):
        group = schedules.with_next(i, lambda row: np.maximum(row, 1e-6, dtype=float))
        alive, lived = group.survive(0, sex)
        ax[i] = np.round((lived - width * alive) / (1 - alive), 8)
    ax[-1] = schedules.survive(len(ax) - 1, sex)[1]
    return ax
