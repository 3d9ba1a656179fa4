"""Period life tables, and the columns and labels that cohort tables share with them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import unknown
from mortality.lifetables.closing import Kannisto, close_at_last_group, close_schedules
from mortality.lifetables.inputs import checked_rates, require_old_ages, sexes_of, warn_of_wrong_unit
from mortality.lifetables.kernels import from_the_top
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
Closed = tuple[Schedules, Bools, Ints]


def life_table(
    rate: xr.DataArray, *, sex: str | None = None, close: Literal["kannisto", "constant"] = "kannisto"
) -> xr.Dataset:
    """The period life table of central death rates by `age`, keeping every other dimension.

    `sex` sets the rule for a_0 where the rates have no `sex` coordinate; without either it is total.
    `close="kannisto"` extends the rates to 110+, unless they end in an open group, and mends missing
    or vanishing rates at the oldest ages; `modelled` and `fallback` say where. `close="constant"`
    changes no given rate, and holds the last one for ever. See docs/life-tables.md.
    """
    if close not in CLOSINGS:
        raise unknown("closing", str(close), CLOSINGS)
    return by_chunks(partial(_period_table, sex=sex, close=close), rate, ["age"])


def _period_table(rate: xr.DataArray, sex: str | None, close: str) -> xr.Dataset:
    rate = checked_rates(rate)
    warn_of_wrong_unit(rate)
    if close == "kannisto":
        require_old_ages(rate, ", or pass close='constant' to hold the last rate for ever")
    ages, widths = rate["age"].values, rate["age_width"].values

    def closed(values: Floats, _sex: str) -> Closed:
        if close == "constant":
            schedules, curve = close_at_last_group(values, ages, widths)
        else:
            schedules, curve = close_schedules(values, ages, widths)
        modelled, fallback = closing_report(values, schedules, curve)
        return schedules, modelled, fallback.max(axis=0)

    return tabulate(rate, sex, ["age"], closed).assign_attrs(kind="period", closing=close)


def closing_report(given: Floats, schedules: Schedules, curve: Kannisto) -> tuple[Bools, Ints]:
    """For each cell (age, ...): whether the curve supplied it, and its index in FALLBACKS."""
    mx = np.stack(schedules.rows)
    modelled = ~np.isnan(mx)
    modelled[: len(given)] &= mx[: len(given)] != given
    fallback = np.zeros(mx.shape, np.int8)
    fallback[: len(given)][modelled[: len(given)]] = FALLBACKS.index("rates_replaced")
    fallback[modelled & curve.young] = FALLBACKS.index("fitted_below_80")
    fallback[modelled & curve.slope_imposed] = FALLBACKS.index("slope_imposed")
    fallback[-1][~(mx[-1] > 0)] = FALLBACKS.index("not_closed")
    return modelled, fallback


def tabulate(
    rate: xr.DataArray, sex: str | None, core: Sequence[str], closed: Callable[[Floats, str], Closed]
) -> xr.Dataset:
    """Take the labels off, build each sex's table from `closed`, and put them back on.

    `closed` gets the `core` dimensions first. Of those, the table keeps only age.
    """
    sexes = sexes_of(rate, sex)
    others = [dim for dim in rate.dims if dim not in core and dim != "sex"]
    by_sex = ["sex"] if "sex" in rate.dims else []
    values = rate.transpose(*by_sex, *core, *others).values[..., None]
    parts = []
    for i, block in enumerate(values if by_sex else [values]):
        its_sex = sexes[i if len(sexes) > 1 else 0]
        schedules, modelled, fallback = closed(block, its_sex)
        parts.append(_columns(schedules, its_sex) | {"modelled": modelled, "fallback": fallback.astype("i1")})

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
    for i, *step in from_the_top(schedules, sex):
        alive[i], lived[i], ex[i] = step
    # The radix stands at each schedule's own first age.
    begun, survivors = np.zeros(mx.shape[1:], bool), np.full_like(mx[0], RADIX)
    for i, m in enumerate(mx):
        begun |= ~np.isnan(m)
        lx[i] = np.where(begun, survivors, np.nan)
        survivors = np.where(begun, survivors * alive[i], RADIX)
    # Unlike 1 - alive, the product keeps its precision at small rates.
    qx = np.minimum(mx * lived, 1)
    qx[-1] = 1 - alive[-1]
    ax = _years_of_the_dying(schedules, sex, np.empty_like(mx))
    return {"mx": mx, "qx": qx, "ax": ax, "lx": lx, "dx": lx * qx, "Lx": lx * lived, "Tx": lx * ex, "ex": ex}


def _years_of_the_dying(schedules: Schedules, sex: str, ax: Floats) -> Floats:
    """Solve lived = width * alive + ax * (1 - alive), which takes float64 and a rate above 0."""
    for i, width in enumerate(schedules.widths[:-1]):
        group = schedules.alone(i, lambda row: np.maximum(row, 1e-6, dtype=float))
        alive, lived = group.survive(0, sex)
        ax[i] = np.round((lived - width * alive) / (1 - alive), 8)
    ax[-1] = schedules.survive(len(ax) - 1, sex)[1]
    return ax
