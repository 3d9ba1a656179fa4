"""Simulated records of a pension fund's members, for examples and tests."""

import numpy as np
import pandas as pd

from mortality.arrays import Floats
from mortality.errors import require_whole
from mortality.panel.simulated import FUND_LIVES, true_fund_rates

_YEARS = np.arange(2010, 2020)
_RETIREMENT_AGES = (60, 66)
# The share of the members who retire during those years. The others are pensioners at their start.
_NEW_PENSIONERS = 0.3
_TRANSFER_RATE = 0.005


def simulated_records(members: int = FUND_LIVES, *, seed: int = 0) -> pd.DataFrame:
    """Simulate the records of a fund's pensioners from 2010 to 2019, in the form that `experience` takes.

    The members live in AVE, the first country of `simulated_world` with the same seed and its default years. Their
    death rates are 0.75 times AVE's at age 60, rising in a line to 0.9 times at 95, whatever their pension.

    Parameters
    ----------
    members : int, default 20000
        The number of members.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    DataFrame
        A row for each member, with the columns `id`, `sex`, `date_of_birth`, `entry`, `exit`, `died` and `pension`.
        The exit is missing for those who are still members on 1 January 2020. A few leave the fund alive.

    Raises
    ------
    InputError
        If `members` is less than 1.

    See Also
    --------
    experience : Turn records into deaths and exposures.
    simulated_world : Simulate the mortality data of the country.

    Examples
    --------
    >>> import mortality as mt
    >>> records = mt.simulated_records(1000)
    >>> records.columns.tolist()
    ['id', 'sex', 'date_of_birth', 'entry', 'exit', 'died', 'pension']
    >>> mt.experience(records, end="2020-01-01").year.values[[0, -1]].tolist()
    [2010, 2019]
    """
    require_whole("members", members, 1)
    rng = np.random.default_rng([seed, 0, 3])
    start, end = _YEARS[0], _YEARS[-1] + 1
    is_new = rng.random(members) < _NEW_PENSIONERS
    entry = np.where(is_new, rng.uniform(start, end, members), start)
    age = np.where(is_new, rng.uniform(*_RETIREMENT_AGES, members), rng.triangular(60, 65, 98, members))
    birth = entry - age
    male = rng.integers(2, size=members)
    death = _times_of_death(true_fund_rates(seed)[..., -_YEARS.size :], male, birth, entry, rng)
    exit = np.minimum(death, entry + rng.exponential(1 / _TRANSFER_RATE, members))
    has_left = exit < end
    columns = {
        "id": np.arange(1, members + 1),
        "sex": np.array(["female", "male"], object)[male],
        "date_of_birth": _dates(birth),
        "entry": _dates(entry),
        "exit": np.where(has_left, _dates(np.minimum(exit, end)), np.datetime64("NaT", "D")),
        "died": has_left & (exit == death),
        "pension": rng.lognormal(9.0, 0.7, members).round(),
    }
    return pd.DataFrame(columns)


def _times_of_death(
    rate: Floats, male: Floats, birth: Floats, entry: Floats, rng: np.random.Generator
) -> Floats:
    """Decimal years, or infinity for a survivor. `rate` is by (sex, age, year), and constant in each cell."""
    death = np.full(birth.size, np.inf)
    for t, year in enumerate(_YEARS):
        birthday = year + birth % 1
        age = (year - birth // 1).astype(int)
        for since, until, cell_age in ((year, birthday, age - 1), (birthday, year + 1, age)):
            time = np.maximum(since, entry) + rng.exponential(1 / rate[male, cell_age, t])
            death = np.minimum(death, np.where(time < until, time, np.inf))
    return death


def _dates(decimal_years: Floats) -> Floats:
    year = (decimal_years // 1 - 1970).astype(int).astype("datetime64[Y]")
    first_day = year.astype("datetime64[D]")
    days = ((year + np.timedelta64(1, "Y")).astype("datetime64[D]") - first_day).astype(int)
    return first_day + (decimal_years % 1 * days).astype(int).astype("timedelta64[D]")
