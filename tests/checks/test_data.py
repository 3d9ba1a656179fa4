"""The checks of the data find faults that were put in, and raise no error on sound data."""

import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.checks.data import check_data
from mortality.panel.dataset import as_panel
from tests.corruptions import CORRUPTIONS, counts, scaled
from tests.test_same_people import regroup

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")


@pytest.fixture(scope="module")
def sound():
    return mt.simulated_world(3, years=(1990, 2019), ragged=False)


def found(panel, **given):
    return {
        (each.severity, each.code, each.country, each.year) for each in check_data(as_panel(panel), **given)
    }


def errors(panel, **given):
    return {each[1:] for each in found(panel, **given) if each[0] == "error"}


@pytest.mark.parametrize("name", CORRUPTIONS)
@pytest.mark.parametrize("form", ["single ages", "abridged", "from 60"])
def test_a_fault_in_the_new_year_is_an_error_that_names_it(sound, name, form):
    corrupt, code = CORRUPTIONS[name]
    panel = corrupt(sound, "AVE", 2019)
    panel = {
        "single ages": panel,
        "abridged": regroup(panel, 85, True),
        "from 60": panel.sel(age=slice(60, None)),
    }
    assert errors(panel[form]) == {(code, "AVE", 2019)}


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_a_shock_year_excuses_no_fault(sound, name):
    corrupt, code = CORRUPTIONS[name]
    assert errors(corrupt(sound, "AVE", 2019), shock_years=[2018, 2019]) == {(code, "AVE", 2019)}


@pytest.mark.parametrize("name", ["exposure x10", "half the deaths", "double the deaths", "sexes swapped"])
def test_the_sound_year_after_a_fault_is_not_blamed(sound, name):
    corrupt, code = CORRUPTIONS[name]
    assert errors(corrupt(sound, "AVE", 2018)) == {(code, "AVE", 2018)}


@pytest.mark.parametrize(("factor", "code"), [(0.5, "missing_deaths"), (2, "excess_deaths")])
def test_rates_alone_are_checked_too(sound, factor, code):
    rates = as_panel(scaled("deaths", factor)(sound, "AVE", 2019))[["rate"]]
    assert errors(rates) == {(code, "AVE", 2019)} and not found(sound[["rate"]])


def test_rates_that_contradict_their_counts_are_an_error(sound):
    panel = scaled("exposure", 10)(sound, "AVE", 2019).assign(rate=sound["rate"])
    assert errors(panel) == {("rates_contradict_counts", "AVE", 2019)}


def test_a_change_of_territory_is_a_warning(sound):
    larger = counts(sound) * xr.where((sound.country == "AVE") & (sound.year >= 2019), 1.3, 1)
    assert found(larger) == {("warning", "exposure_break", "AVE", 2019)}


def test_a_crisis_is_a_warning_until_it_is_named_as_a_shock(sound):
    war = scaled("deaths", 3, slice(18, 45))(sound, "AVE", 2019)
    assert found(war) == {("warning", "unnamed_crisis", "AVE", 2019)} and not found(war, shock_years=[2019])


def test_sexes_that_are_swapped_in_all_years_are_an_error(sound):
    assert ("sexes_swapped", "AVE", None) in errors(sound.assign_coords(sex=["male", "female"]))


def test_too_few_deaths_at_old_ages_are_an_error_in_a_country_and_a_warning_in_a_portfolio(sound):
    panel = counts(sound.sel(country=["AVE"]))
    panel["deaths"].loc[{"age": slice(80, None)}] *= 0.3
    assert found(panel) == {("error", "too_few_old_age_deaths", "AVE", None)}
    assert found(panel, portfolios=["AVE"]) == {("warning", "too_few_old_age_deaths", "AVE", None)}


def test_an_open_group_without_deaths_is_an_error_and_its_life_table_warns(sound):
    panel = regroup(counts(sound.sel(country=["AVE"], year=[2019])), 80, True)
    panel["deaths"].loc[{"age": 80}] = 0
    assert errors(panel) == {("no_deaths_in_open_group", "AVE", None)}
    with pytest.warns(mt.FitWarning, match="no_deaths_in_open_group"):
        mt.life_table(as_panel(panel)["rate"])


def test_a_last_year_without_its_old_ages_is_a_warning(sound):
    panel = sound.where((sound.country != "AVE") | (sound.year < 2019) | (sound.age < 75))
    assert found(panel) == {("warning", "incomplete_last_year", "AVE", 2019)}


@pytest.mark.parametrize("lives", [300, 5000, 200_000])
@pytest.mark.parametrize("by_amounts", [False, True])
def test_growing_funds_raise_hardly_any_false_error(sound, lives, by_amounts):
    """Each of 100 funds grows by up to a fifth a year. Amounts make its deaths far more variable than counts."""
    rng = np.random.default_rng(lives)
    one = sound.sel(country="AVE", age=slice(60, 99), year=slice(2010, None), drop=True)
    growth = xr.DataArray(rng.uniform(-0.05, 0.2, 100), {"country": [f"F{i}" for i in range(100)]})
    exposure = np.exp(growth * (one.year - 2019)) * one.exposure * lives / one.exposure.sum(["sex", "age"])
    deaths = rng.poisson(exposure * one.rate)
    if by_amounts:
        deaths, exposure = 9000 * rng.gamma(deaths + 1e-12), 9000 * exposure
    funds = xr.Dataset({"deaths": exposure.copy(data=deaths), "exposure": exposure})
    assert len(errors(funds, portfolios=growth.country.values.tolist())) <= 1


def test_the_hmd_has_no_error_and_its_real_breaks_are_named(hmd):
    findings = mt.findings(hmd)
    assert "error" not in set(findings["severity"])
    breaks = findings[findings["code"] == "exposure_break"]
    assert breaks.loc[breaks["country"] == "DEUTE", "text"].str.contains("in 2016").any()


def test_the_uns_countries_have_no_error_and_their_wars_are_named(real_data):
    panel = mt.read(real_data / "regions/wpp2019_countries.csv.gz")
    assert not errors(panel)
    for country, year in (("Syrian Arab Republic", 2017), ("Bosnia and Herzegovina", 1992)):
        assert ("warning", "unnamed_crisis", country, year) in found(
            panel.sel(country=[country], year=slice(year))
        )


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("ingushetia_female_death_rate", "too_few_old_age_deaths"),
        ("zero_deaths_open_group", "no_deaths_in_open_group"),
    ],
)
def test_real_tables_with_too_few_deaths_are_errors(real_data, name, code):
    findings = mt.findings(mt.read(real_data / f"field/{name}.csv"))
    assert findings.loc[findings["severity"] == "error", "code"].tolist() == [code]
