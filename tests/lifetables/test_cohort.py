import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortality as mt


@pytest.mark.parametrize("age", [0, 65, 95])
def test_cohort_reads_the_diagonal_of_the_closed_periods(surface, age):
    table = mt.cohort_life_table(surface, age=age, year=2003)
    diagonal = np.diagonal(mt.life_table(surface).mx.values[age:, 3:])
    assert_allclose(table.mx, diagonal)
    assert table.year.sel(age=110) == 2003 + 110 - age
    assert (table.modelled == (table.age >= 100)).all()


def test_observed_rates_come_first_until_each_population_ends(surface):
    last = xr.DataArray([2010, 2015, 2015], {"country": ["A", "B", "C"]})
    observed = (2 * surface).where(surface.year <= last).sel(year=slice(2000, 2015))
    forecast = surface.sel(year=slice(2011, None)).expand_dims(country=["B", "A"])
    table = mt.cohort_life_table(forecast, age=46, year=2007, observed=observed)
    ratio = (table.mx / mt.cohort_life_table(surface, age=46, year=2007).mx).transpose("country", "age")
    assert_allclose(ratio, [np.where(table.year <= end, 2, 1) for end in (2015, 2010)])
    alone = mt.cohort_life_table(forecast.sel(country="A"), age=46, year=2007, observed=observed)
    xr.testing.assert_allclose(alone, table.sel(country="A"))


def test_cohort_aged_46_in_2007_has_an_interval(world):
    panel = world.isel(country=[0])
    fit = mt.model("lc_svd").fit(panel)
    cohort = {"age": 46, "year": 2007, "observed": world.rate}
    central = mt.cohort_life_table(fit.forecast(62).rate, **cohort).ex.sel(age=46)
    bounds = mt.cohort_life_table(fit.simulate(62, paths=100), **cohort).ex_quantile.sel(age=46)
    assert ((bounds.sel(quantile=0.1) < central) & (central < bounds.sel(quantile=0.9))).all()
    assert (central > mt.life_table(panel.rate).ex.sel(age=46, year=2007)).all()


@pytest.mark.parametrize("age", [0, 46, 65])
def test_grouped_cohort_is_close_to_the_single_age_one(surface, abridge, age):
    single = mt.life_table(surface)
    grouped = xr.concat([abridge(single.sel(year=year), 100) for year in single.year], single.year)
    coarse, fine = (mt.cohort_life_table(rate, age=age, year=2000) for rate in (grouped, surface))
    assert coarse.ex[0] == pytest.approx(fine.ex[0].item(), abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda s: {"year": 2080}, "up to 2125.*end in 2119. Forecast 6 years further"),
        (lambda s: {"year": 1990}, "1990 is missing"),
        (lambda s: {"age": 111}, "between 0 and 110"),
        (lambda s: {"age": 65.5}, "whole number"),
        (lambda s: {"observed": s.assign_coords(sex="female")}, "no sex 'male'"),
        (lambda s: {"observed": s.expand_dims(country=["A"])}, "dimension 'country'"),
        (lambda s: {"observed": s[:90]}, "no age 90"),
    ],
)
def test_bad_cohort_is_refused(surface, options, message):
    with pytest.raises(mt.InputError, match=message):
        mt.cohort_life_table(
            surface.assign_coords(sex="male"), **{"age": 65, "year": 2000} | options(surface)
        )


@pytest.mark.parametrize("top", [85, 90])
def test_a_cohort_does_not_linger_in_an_open_group(surface, top):
    single = mt.life_table(surface)
    rate = surface.where(surface.age < top, 1 / single.ex.sel(age=top, drop=True))[: top + 1]
    rate = rate.assign_coords(age_width=("age", np.append(np.ones(top), np.inf)))
    coarse, fine = (mt.cohort_life_table(each, age=65, year=2040) for each in (rate, surface))
    assert coarse.ex[0] == pytest.approx(fine.ex[0].item(), abs=0.15)
    period = mt.annuity(mt.life_table(rate.sel(year=2000)), 65, 0.03)
    assert period == pytest.approx(mt.annuity(single.sel(year=2000), 65, 0.03).item(), abs=0.01)
