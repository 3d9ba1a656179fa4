"""Against the Human Mortality Database's own tables."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import mortality as mt

TABLES = [(country, sex) for country in ("USA", "ISL") for sex in ("female", "male")]


@pytest.fixture
def published(real_data):
    def read(country, sex, grid="1x1"):
        item = f"{sex[0]}ltper_{grid}"
        with zipfile.ZipFile(real_data / "hmd_20241010.zip") as archive:
            text = archive.open(f"lt_{sex}/{item}/{country}.{item}.txt")
            frame = pd.read_csv(text, sep=r"\s+", skiprows=2).rename(columns={"Year": "year"})
        frame["age"] = frame["Age"].str.extract(r"(\d+)").astype(int)
        return frame.set_index(["age", "year"])[["mx", "ex"]].to_xarray()

    return read


def gap(table, theirs):
    return abs(table.ex - theirs.ex).sel(age=[0, 65])


@pytest.mark.parametrize(("country", "sex"), TABLES)
def test_published_mx_gives_published_expectancies(published, country, sex):
    theirs = published(country, sex)
    table = mt.life_table(theirs.mx, sex=sex)
    assert (gap(table, theirs) < 0.01).all()
    assert not table.modelled.any()


def test_abridged_mx_gives_published_expectancies(published):
    theirs = published("ISL", "female", "5x1").sel(year=slice(1950, None))
    assert (gap(mt.life_table(theirs.mx, sex="female"), theirs) < 0.06).all()


@pytest.mark.parametrize(("country", "sex"), TABLES)
def test_raw_rates_come_close(hmd, published, country, sex):
    table = mt.life_table(hmd.rate.sel(country=country, sex=sex, year=slice(1950, None)))
    assert (gap(table, published(country, sex)) < {"USA": 0.03, "ISL": 0.2}[country]).all()


@pytest.mark.parametrize(
    ("last_age", "median", "percentile_95"),
    [(110, 0.01, 0.03), (99, 0.01, 0.03), (89, 0.02, 0.1), (79, 0.15, 1.1)],
)
def test_every_population_closes_near_its_published_e0(hmd, real_data, last_age, median, percentile_95):
    rate = hmd.rate.sel(sex=["female", "male"], age=slice(0, last_age), year=slice(1950, None))
    ours = mt.life_table(rate).ex.sel(age=0)
    errors = []
    with zipfile.ZipFile(real_data / "hmd_20241010.zip") as archive:
        for country in ours.country.values:
            text = archive.open(f"e0_per/E0per/{country}.E0per.txt")
            theirs = pd.read_csv(text, sep=r"\s+", skiprows=2, index_col="Year", na_values=".").loc[1950:]
            mine = ours.sel(country=country, year=theirs.index.values).transpose("year", "sex")
            errors.append(np.abs(mine.values - theirs[["Female", "Male"]].values).ravel())
    found = np.quantile(np.concatenate(errors), [0.5, 0.95, 1])
    print(f"To age {last_age}, median, 95th percentile and largest error in e0: {found.round(3)}")
    assert found[0] < median
    assert found[1] < percentile_95
