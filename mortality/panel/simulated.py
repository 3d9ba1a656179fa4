"""Simulated mortality data and pension scheme members, for examples and tests.

The constants in the formulas are invented, to give plausible rates. They are not estimates.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.panel.dataset import make_panel

# Name and yearly births of each sex. Larger worlds repeat the list with numbers.
_COUNTRIES = (
    ("Avelonia", 400_000),
    ("Brisk Isles", 2_500),
    ("Caldera", 60_000),
    ("Dunmark", 30_000),
    ("Estoval", 1_500_000),
    ("Fennia", 8_000),
    ("Galdor", 200_000),
    ("Halvern", 45_000),
    ("Istrel", 4_000),
    ("Jorvia", 700_000),
    ("Kestrin", 20_000),
    ("Lumora", 110_000),
)
FUND = "FUND"
FUND_LIVES = 20_000
_FUND_AGES = (60, 95)
_FUND_YEARS = 10
_FUND_RATIOS = (0.75, 0.9)  # to its country's rates, at those two ages
_MAX_AGE = 110
_YEARS = (1960, 2019)


def simulated_world(
    countries: int = 12,
    *,
    ages: tuple[int, int] = (0, 99),
    years: tuple[int, int] = _YEARS,
    ragged: bool = True,
    seed: int = 0,
    fund: int = 0,
) -> xr.Dataset:
    """Simulate deaths and exposures for invented countries.

    Deaths are Poisson. The countries share a falling trend in mortality, and differ in size, level, rate of
    improvement and cohort effects. No figure describes real people.

    Parameters
    ----------
    countries : int, default 12
        The number of countries. Their codes are AVE, BRI, CAL, DUN, EST, FEN, GAL, HAL, IST, JOR, KES and
        LUM, and then AVE2 and so on. A country's data does not depend on this number.
    ages : tuple of int, default (0, 99)
        The first and last single age, within 0-110.
    years : tuple of int, default (1960, 2019)
        The first and last calendar year.
    ragged : bool, default True
        Whether some countries' data starts late or ends early, as real data does. The first country is
        always complete.
    seed : int, default 0
        The seed of the random numbers.
    fund : int, default 0
        If positive, add the population FUND: a pension fund of this many lives aged 60-95, observed over
        the last ten years. Its death rates are 0.75 of the first country's at age 60, rising to 0.9 at 95.

    Returns
    -------
    Dataset
        A panel like that of `read`: `deaths`, `exposure` and `rate` by `country`, `sex` (female and male),
        `age` and `year`, with NaN where there is no data. The attribute `simulated` is 1.

    Raises
    ------
    InputError
        If there is no country, the ages or years are out of range or order, or a fund has none of its ages.

    See Also
    --------
    read : Read real data into a panel.
    simulated_members : Simulate the members of a pension scheme.

    Examples
    --------
    >>> import mortality as mt
    >>> panel = mt.simulated_world(3, ages=(50, 99), years=(1990, 2019))
    >>> dict(panel.rate.sizes)
    {'country': 3, 'sex': 2, 'age': 50, 'year': 30}
    >>> mt.simulated_world(2, fund=20_000).country.values.tolist()
    ['AVE', 'BRI', 'FUND']
    """
    if countries < 1 or not 0 <= ages[0] <= ages[1] <= _MAX_AGE or years[0] > years[1]:
        raise InputError(
            "A simulated world needs a country, ages within 0-110, and a first year not after its last."
        )
    age = np.arange(ages[0], ages[1] + 1)
    year = np.arange(years[0], years[1] + 1)
    common_index = _common_index(year, seed)
    deaths, exposure = np.full((2, countries, 2, age.size, year.size), np.nan)
    codes, names = [], []
    fund_data = []
    for i in range(countries):
        repeat, position = divmod(i, len(_COUNTRIES))
        name, births = _COUNTRIES[position]
        codes.append(name[:3].upper() + (str(repeat + 1) if repeat else ""))
        names.append(f"{name} {repeat + 1}" if repeat else name)
        rng = np.random.default_rng([seed, i + 1])
        rate = _true_rates(year, common_index, rng)
        alive = np.maximum(births * np.exp(rate / 2 - np.cumsum(rate, axis=1)), 2.0)
        start = year.size // 3 if ragged and i % 4 == 2 else 0
        stop = year.size - (min(2, year.size // 10) if ragged and i % 3 == 1 else 0)
        exposure[i, ..., start:stop] = np.round(alive[:, age, start:stop], 2)
        deaths[i, ..., start:stop] = rng.poisson(rate * alive)[:, age, start:stop]
        if fund and i == 0:
            fund_data = _fund(rate, fund, age, np.random.default_rng([seed, 0, 1]))
    if fund_data:
        deaths, exposure = (np.concatenate(pair) for pair in zip((deaths, exposure), fund_data, strict=True))
        codes.append(FUND)
        names.append("Avelonia pension fund")
    return make_panel(
        {"deaths": deaths, "exposure": exposure, "rate": deaths / exposure},
        countries=codes,
        names=names,
        sexes=["female", "male"],
        ages=age,
        widths=np.ones(age.size),
        years=year,
        attrs={
            "source": "simulated world",
            "vintage": f"simulated with seed {seed}",
            "credit": "The data is simulated. The countries are invented, and no figure describes real people.",
            "simulated": 1,
        },
    )


def simulated_members(members: int = FUND_LIVES, *, population: str = FUND, seed: int = 0) -> pd.DataFrame:
    """Simulate the members of a pension scheme, in the form that `value` takes.

    Members are aged 55 to 98, so most are pensioners and some are deferred. About half have a spouse.

    Parameters
    ----------
    members : int, default 20000
        The number of members.
    population : str, default "FUND"
        The code of the country or portfolio whose mortality applies to them. The default is the fund that
        `simulated_world` adds when given `fund`.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    DataFrame
        A row for each member, with these columns:

        - `population`, `sex` and `age`, which is fractional.
        - `pension`: the yearly amount.
        - `start_age`: the age from which the pension is paid, 65.
        - `escalation`: the yearly increase in payment, 0 or 0.02.
        - `spouse_age` and `spouse_share`: the spouse's age, and the share of the pension that a surviving
        spouse receives, 0.5. Both are NaN without a spouse.

    Raises
    ------
    InputError
        If `members` is less than 1.

    See Also
    --------
    value : Value the members' pensions.
    simulated_world : Simulate the mortality data.

    Examples
    --------
    >>> import mortality as mt
    >>> members = mt.simulated_members(100, population="AVE")
    >>> len(members)
    100
    >>> members.columns.tolist()
    ['population', 'sex', 'age', 'pension', 'start_age', 'escalation', 'spouse_age', 'spouse_share']
    """
    if members < 1:
        raise InputError(f"members must be at least 1; got {members}.")
    rng = np.random.default_rng([seed, 0, 2])
    age = rng.triangular(55, 65, 98, members).round(2)
    married = rng.random(members) < 0.5
    male = rng.random(members) < 0.5
    spouse = np.maximum(age + rng.normal(np.where(male, -2.5, 2.5), 3.0), 50).round(2)
    columns = {
        "population": population,
        "sex": np.where(male, "male", "female"),
        "age": age,
        "pension": rng.lognormal(9.0, 0.7, members).round(),
        "start_age": 65,
        "escalation": rng.choice([0.0, 0.02], members),
        "spouse_age": np.where(married, spouse, np.nan),
        "spouse_share": np.where(married, 0.5, np.nan),
    }
    return pd.DataFrame(columns)


def true_fund_rates(seed: int) -> Floats:
    """The fund's underlying rates by (sex, age 0-110, year), in the world of this seed and the default years."""
    year = np.arange(_YEARS[0], _YEARS[1] + 1)
    nation = _true_rates(year, _common_index(year, seed), np.random.default_rng([seed, 1]))
    return nation * np.interp(np.arange(_MAX_AGE + 1), _FUND_AGES, _FUND_RATIOS)[:, None]


def _common_index(year: Ints, seed: int) -> Floats:
    return np.cumsum(np.random.default_rng([seed, 0]).normal(1.0, 0.7, year.size))


def _fund(nation: Floats, lives: int, age: Ints, rng: np.random.Generator) -> list[Floats]:
    """Simulate the fund's deaths and exposure, each as (1, sex, age, year), from its nation's rates."""
    x = np.arange(_FUND_AGES[0], _FUND_AGES[1] + 1)
    if lives < 1 or not np.isin(x, age).any():
        raise InputError("A simulated fund needs at least one life, and ages that overlap 60-95.")
    rate = nation[:, x, -_FUND_YEARS:] * np.interp(x, _FUND_AGES, _FUND_RATIOS)[:, None]
    alive = np.exp(rate / 2 - np.cumsum(rate, axis=1))
    alive *= lives / alive.sum(axis=(0, 1))
    cells = np.full((2, 1, *nation.shape), np.nan)
    cells[:, 0, :, x[0] : x[-1] + 1, -_FUND_YEARS:] = rng.poisson(rate * alive), alive
    return list(cells[:, :, :, age])


def _true_rates(year: Ints, common_index: Floats, rng: np.random.Generator) -> Floats:
    """Return improving rates (sex, age 0-110, year), with childhood, accident-hump and senescent terms."""
    x = np.arange(_MAX_AGE + 1.0)[:, None]
    male = np.array([0.0, 1.0])[:, None, None]
    ageing = np.exp(-10.9 + 0.108 * x + male * (0.95 - 0.008 * x))
    childhood = np.where(x == 0, 0.024, 0.0016 * np.exp(-0.35 * x)) * (1 + 0.25 * male)
    hump = (0.0002 + 0.0009 * male) * np.exp(-(np.log((x + 1) / 23) ** 2) / 0.12)
    base = np.log(childhood + hump + 0.0003 + ageing / (1 + ageing))
    improvement_rate = 0.024 * np.exp(-x / 18) + 0.017 / (1 + np.exp((x - 88) / 7))
    period_index = rng.normal(1.0, 0.1) * common_index + np.cumsum(rng.normal(0.0, 0.5, year.size))
    period_index = period_index + np.cumsum(rng.normal(0.0, 0.25, (2, 1, year.size)), axis=2)
    cohort = gaussian_filter1d(rng.normal(0.0, 0.12, year.size + _MAX_AGE), 3.0)
    born = np.arange(year.size) - x.astype(int) + _MAX_AGE
    level = rng.normal(0.0, 0.15) * (1 - x / 120)
    return np.exp(base + level - improvement_rate * period_index + cohort[born])
