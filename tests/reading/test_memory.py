import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortality as mt


@pytest.fixture(scope="module")
def table(world):
    return world[["deaths", "exposure"]].reset_coords(drop=True).to_dataframe().dropna().reset_index()


def assert_same(found, world):
    for name in ("deaths", "exposure", "rate"):
        np.testing.assert_allclose(found[name], world[name], rtol=1e-12)


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t,
        lambda t: t.set_index(["country", "sex", "age", "year"]),
        lambda t: t.sample(frac=1, random_state=0).rename(columns=str.title),
        lambda t: t.astype({"sex": "category", "year": float, "deaths": "Int64", "age": str}),
        lambda t: t.set_index(["country", "sex", "age", "year"]).to_xarray(),
        lambda t: (
            t.replace({"sex": {"female": "F", "male": "M"}})
            .set_index(["year", "age", "sex", "country"])
            .to_xarray()
        ),
        lambda t: [t.drop(columns="deaths"), t.drop(columns="exposure")],
    ],
)
def test_a_table_in_memory_reads_like_its_file(table, world, form):
    before = table.copy()
    assert_same(mt.read(form(table)), world)
    pd.testing.assert_frame_equal(table, before)


def test_the_options_are_those_of_a_file(table, world):
    one = table.query("country == 'AVE' and sex == 'male'")
    wide = one.pivot(index="age", columns="year", values="deaths") / one.pivot(
        index="age", columns="year", values="exposure"
    )
    found = mt.read(1000 * wide, quantity="rate", rates_per=1000, country="Fund", sex="male")
    np.testing.assert_allclose(
        found.rate.sel(country="Fund", sex="male"), world.rate.sel(country="AVE", sex="male")
    )
    renamed = world[["deaths", "exposure"]].rename(deaths="claims")
    assert_same(mt.read(renamed, columns={"deaths": "claims"}), world)
    np.testing.assert_allclose(mt.read(1000 * world[["rate"]], rates_per=1000).rate, world.rate)


def test_an_open_group_stays_open_and_a_panel_keeps_its_credit(world):
    opened = world.assign_coords(age_width=world.age_width.where(world.age < 89, np.inf))
    assert mt.read(opened.to_dataframe()).age_width[-1] == np.inf
    assert (
        mt.read(opened).attrs["simulated"] == 1 and mt.read(opened).attrs["credit"] == world.attrs["credit"]
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.assign(deaths=t.deaths.where(t.index != 3, -1)), "DataFrame, line 5"),
        (lambda t: t.iloc[:0], "no rows"),
        (lambda t: pd.concat([t, t.assign(deaths=t.deaths + 1)]), "Duplicate cells disagree"),
        (lambda t: t.pivot(index=["country", "sex", "age"], columns="year"), "several levels"),
        (lambda t: t.drop(columns="age"), "age"),
        (lambda t: xr.Dataset(), "is empty"),
        (lambda t: t.to_numpy(), "Expected the path"),
    ],
)
def test_a_wrong_table_is_refused_with_the_cause(table, spoil, message):
    with pytest.raises(mt.InputError, match=message):
        mt.read(spoil(table))
