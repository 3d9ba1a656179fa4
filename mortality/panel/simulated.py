"""A seeded world of invented countries, for a first run and for tests."""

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
FUND, FUND_LIVES = "FUND", 20_000
_FUND_AGES, _FUND_YEARS = (60, 95), 10


def simulated_world(
    countries: int = 12,
    *,
    ages: tuple[int, int] = (0, 99),
    years: tuple[int, int] = (1960, 2019),
    ragged: bool = True,
    seed: int = 0,
    fund: int = 0,
) -> xr.Dataset:
    """A panel of invented countries with Poisson deaths. `ages` and `years` give the first and last.

    Countries share a falling trend and differ in size, level, pace and cohort effects. With `ragged`,
    some start late and some end early. A country's data does not depend on the size of the world.
    `fund` adds FUND: so many pensioners of 60-95 in the first country, over its last ten years. Their rates are
    0.75 of its rates at 60, and 0.9 at 95.
    """
    if countries < 1 or not 0 <= ages[0] <= ages[1] <= 110 or years[0] > years[1]:
        raise InputError("A world needs a country, ages within 0-110, and a first year not after its last.")
    age, year = np.arange(ages[0], ages[1] + 1), np.arange(years[0], years[1] + 1)
    common = np.cumsum(np.random.default_rng([seed, 0]).normal(1.0, 0.7, year.size))
    deaths, exposure = np.full((2, countries, 2, age.size, year.size), np.nan)
    codes, names, last = [], [], []
    for i in range(countries):
        lap, (name, births) = i // len(_COUNTRIES), _COUNTRIES[i % len(_COUNTRIES)]
        codes.append(name[:3].upper() + (str(lap + 1) if lap else ""))
        names.append(f"{name} {lap + 1}" if lap else name)
        rng = np.random.default_rng([seed, i + 1])
        rate = _true_rates(year, common, rng)
        alive = np.maximum(births * np.exp(rate / 2 - np.cumsum(rate, axis=1)), 2.0)
        start = year.size // 3 if ragged and i % 4 == 2 else 0
        stop = year.size - (min(2, year.size // 10) if ragged and i % 3 == 1 else 0)
        exposure[i, ..., start:stop] = np.round(alive[:, age, start:stop], 2)
        deaths[i, ..., start:stop] = rng.poisson(rate * alive)[:, age, start:stop]
        if fund and not i:
            last = _fund(rate, fund, age, np.random.default_rng([seed, 0, 1]))
    if last:
        deaths, exposure = (np.concatenate(pair) for pair in zip((deaths, exposure), last, strict=True))
        codes, names = [*codes, FUND], [*names, "Avelonia pension fund"]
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
    """An invented book for `value`: pensioners and some deferred members, half of them with a spouse."""
    if members < 1:
        raise InputError(f"A book needs a member; got {members}.")
    rng = np.random.default_rng([seed, 0, 2])
    age, married = rng.triangular(55, 65, 98, members).round(2), rng.random(members) < 0.5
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


def _fund(nation: Floats, lives: int, age: Ints, rng: np.random.Generator) -> list[Floats]:
    """Deaths and exposure as (1, sex, age, year)."""
    x = np.arange(_FUND_AGES[0], _FUND_AGES[1] + 1)
    if lives < 1 or not np.isin(x, age).any():
        raise InputError("A fund needs a life, and a world with some of the ages 60-95.")
    rate = nation[:, x, -_FUND_YEARS:] * np.interp(x, _FUND_AGES, [0.75, 0.9])[:, None]
    alive = np.exp(rate / 2 - np.cumsum(rate, axis=1))
    alive *= lives / alive.sum(axis=(0, 1))
    cells = np.full((2, 1, *nation.shape), np.nan)
    cells[:, 0, :, x[0] : x[-1] + 1, -_FUND_YEARS:] = rng.poisson(rate * alive), alive
    return list(cells[:, :, :, age])


def _true_rates(year: Ints, common: Floats, rng: np.random.Generator) -> Floats:
    """Rates (sex, age 0-110, year): childhood, an accident hump and logistic ageing, improving in time."""
    x = np.arange(111.0)[:, None]
    male = np.array([0.0, 1.0])[:, None, None]
    ageing = np.exp(-10.9 + 0.108 * x + male * (0.95 - 0.008 * x))
    childhood = np.where(x == 0, 0.024, 0.0016 * np.exp(-0.35 * x)) * (1 + 0.25 * male)
    hump = (0.0002 + 0.0009 * male) * np.exp(-(np.log((x + 1) / 23) ** 2) / 0.12)
    base = np.log(childhood + hump + 0.0003 + ageing / (1 + ageing))
    yearly_gain = 0.024 * np.exp(-x / 18) + 0.017 / (1 + np.exp((x - 88) / 7))
    progress = rng.normal(1.0, 0.1) * common + np.cumsum(rng.normal(0.0, 0.5, year.size))
    progress = progress + np.cumsum(rng.normal(0.0, 0.25, (2, 1, year.size)), axis=2)
    cohort = gaussian_filter1d(rng.normal(0.0, 0.12, year.size + 110), 3.0)
    born = np.arange(year.size) - x.astype(int) + 110
    level = rng.normal(0.0, 0.15) * (1 - x / 120)
    return np.exp(base + level - yearly_gain * progress + cohort[born])
