"""Excerpts of real downloads give their publishers' values, as they are or after the first error's advice."""

import random
import shutil
import zipfile

import numpy as np
import pytest

import mortality as mt
from tests.reading.life_tables import offered
from tests.reading.test_properties import damaged

# File: whether it needs advice, the cell, and what its publisher gives there.
CASES = {
    "ssa_period_life_table.csv": (False, "USA female 65 2017", {"qx": 0.009874}),
    "ine_mortalityRate.csv": (True, "unnamed female 65 2019", {"rate": 0.00522535}),
    "estat_demo_magec.tsv": (False, "MD female 0 2022", {"deaths": 109}),
    "eurostat_pjan_labels.csv": (False, "- female 65 2016", {"exposure": 2_805_097}),
    "ons_national_life_tables.xlsx": (False, "- male 0 2018", {"rate": 0.004276}),
    "ons_pop_pivot_sheets.xlsx": (True, "unnamed male 0 1901", {"exposure": 393_500}),
    "Austria_JaehrlicheSterbetafeln.xlsx": (True, "- female 65 1950", {"qx": 0.023055}),
    "austria_sheet_per_year.xlsx": (False, "- male 0 1947", {"qx": 0.086051}),
    "datiregionalicompleti2019-2.csv": (False, "Piemonte male 0 2019", {"qx": 0.00277132}),
    "statcan_table_view.csv": (False, "Canada total 65 2019", {"lx": 89_816}),
    "iceland_deaths_px.csv": (False, "- female 65 2022", {"deaths": 16}),
    "inegi_deaths.xlsx": (False, "- male 0 1990", {"deaths": 539}),
    "un_portal_deaths.csv": (False, "GBR female 65 2021", {"deaths": 3087}),
    "wpp2019_mxF.txt": (False, "Sweden female 65 2017", {"rate": 0.008297983}),
    "ktdb_lexis.txt": (False, "- total 81 1964", {"deaths": 1249}),
    "course_exposure_M.csv": (False, "Taiwan female 65 1970", {"rate": 0.024539}),
    "avoe_insured_no_year.csv": (True, "- total 65 2014", {"qx": 0.0063409}),
    "EWMaleData.rda": (False, "- male 65 2000", {"deaths": 4167, "exposure": 231_349.9}),
}


def options_for(path):
    if not CASES[path.name][0]:
        return {}
    with pytest.raises(mt.InputError) as caught:
        mt.read(path)
    if (
        path.name == "ons_pop_pivot_sheets.xlsx"
    ):  # populations alone are no evidence of which code is which sex
        assert not offered(caught.value)
        return {"labels": {"sex": {"1": "male", "2": "female"}}}
    # The insured lives have two columns of q, the smooth and then the raw.
    *others, last = offered(caught.value, year=2014)
    assert len(others) == (path.name == "avoe_insured_no_year.csv")
    return last


@pytest.mark.filterwarnings("ignore::mortality.FitWarning")
@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("either_interface")
def test_each_file_gives_its_value(real_data, name):
    path, (country, sex, age, year) = real_data / "field" / name, CASES[name][1].split()
    panel = mt.read(path, **options_for(path))
    cells = panel.squeeze("country") if country == "-" else panel.sel(country=country)
    cells = cells.sel(sex=sex, year=int(year))
    for quantity, value in CASES[name][2].items():
        if quantity in cells:
            assert cells[quantity].sel(age=int(age)).item() == pytest.approx(value, rel=1e-6)
        else:
            table = mt.life_table(cells["rate"], close="constant")
            scale = 1e5 / table["lx"][0] if quantity == "lx" else 1
            assert (scale * table[quantity]).sel(age=int(age)).item() == pytest.approx(value, rel=1e-5)


# File: whether it needs advice, the sex and the year, and by age the life expectancy that its publisher gives.
EXPECTANCIES = [
    ("statbel_2019.csv", True, "female", 2019, {0: (84.01, 0.02)}),
    ("statbel_2019.csv", True, "male", 2019, {0: (79.59, 0.02)}),
    ("who_global_2019_female.csv", False, "female", 2019, {65: (18.71, 0.05), 85: (6.15, 0.005)}),
]


def read_as_advised(path, needs_advice):
    if not needs_advice:
        return mt.read(path).squeeze("country")
    with pytest.raises(mt.InputError) as caught:
        mt.read(path)
    [options] = offered(caught.value)
    return mt.read(path, **options).squeeze("country")


@pytest.mark.parametrize(("name", "needs_advice", "sex", "year", "expected"), EXPECTANCIES)
def test_life_expectancies_are_the_publishers(real_data, name, needs_advice, sex, year, expected):
    rate = read_as_advised(real_data / "field" / name, needs_advice)["rate"].sel(sex=sex, year=year)
    for age, (years, tolerance) in expected.items():
        assert mt.life_table(rate)["ex"].sel(age=age).item() == pytest.approx(years, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "needs_advice", "cell", "variable", "value"),
    [
        ("rounded_m_peru.csv", False, ("female", 5, 2027), "rate", 1.6e-4),
        ("sex_codes_0_1.csv", True, ("male", 0, 2013), "rate", 0.001932),
        ("strict_ooxml.xlsx", False, ("total", 60, 2019), "rate", 0.0082),
        ("tilde_ages_japan.csv", True, ("male", 65, 2009), "rate", 0.01425),
        ("years_over_sexes.csv", False, ("female", 65, 2019), "deaths", 1362),
        ("soa_layout.csv", True, ("female", 1, 2019), "rate", 0.00042),
    ],
)
@pytest.mark.usefixtures("either_interface")
def test_the_only_offer_gives_the_right_value(real_data, name, needs_advice, cell, variable, value):
    panel = read_as_advised(real_data / "field" / name, needs_advice)
    assert panel[variable].transpose("sex", "age", "year").loc[cell].item() == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("age_reached_insee.csv", "age reached in the year"),
        ("cbs_sterftekans.csv", "age reached in the year"),
        ("fertility_rate.csv", "'fertility' is not understood"),
    ],
)
def test_refusals_give_the_true_cause_and_no_offer(real_data, name, cause):
    with pytest.raises(mt.InputError, match=cause) as caught:
        mt.read(real_data / "field" / name)
    assert not offered(caught.value)


def test_ssa_has_its_life_expectancy_and_no_counts_whatever_the_flags(real_data):
    path = real_data / "field" / "ssa_period_life_table.csv"
    panel = mt.read(path)
    assert mt.life_table(panel["rate"].sel(year=2017))["ex"].sel(age=0).item() == pytest.approx(
        80.96, abs=0.01
    )
    assert panel["deaths"].isnull().all() and panel["exposure"].isnull().all()
    skipped = {"quantity": dict.fromkeys(["l(x)", "d(x)", "e(x)"], "skip")}
    for options in (
        {"rates_per": 100_000},
        {"rates_per": 1000, "labels": skipped},
        {"rates_per": 100_000, "columns": {"rate": "M(x)"}},
        {"rates_per": 100_000, "columns": {"rate": "M(x)"}, "labels": skipped},
        {"columns": {"deaths": "M(x)", "exposure": "D(x)"}},
    ):
        with pytest.raises(mt.InputError):
            mt.read(path, **options)


def test_weekly_data_is_refused_by_that_name(real_data):
    for options in ({}, {"where": {"Week": 1}}, {"where": {"Sex": "f"}}):
        with pytest.raises(mt.InputError, match="is weekly"):
            mt.read(real_data / "field" / "stmf_weekly.csv", **options)


def test_lexis_triangles_sum_to_the_hmds_squares(real_data, hmd, tmp_path):
    with zipfile.ZipFile(real_data / "hmd_20241010.zip") as archive:
        name = next(name for name in archive.namelist() if name.endswith("ISL.Deaths_lexis.txt"))
        found = mt.read(archive.extract(name, tmp_path))["deaths"]
    np.testing.assert_allclose(found, hmd["deaths"].reindex_like(found), atol=0.021)


@pytest.mark.parametrize("name", CASES)
def test_damage_gives_only_right_values_or_a_refusal(real_data, tmp_path, name, rounds=12):
    path = tmp_path / name
    shutil.copy(real_data / "field" / name, path)
    options, whole, rng = options_for(path), path.read_bytes(), random.Random(name)
    right = mt.read(path, **options)
    for _ in range(rounds // (4 if name.endswith(".rda") else 1)):
        path.write_bytes(damaged(whole, rng))
        try:
            found = mt.read(path, **options)
        except mt.InputError:
            continue
        # A damaged name is another population, and no reader could see that.
        found = found.sel(country=np.intersect1d(found["country"], right["country"]))
        for variable in found:
            same = np.isclose(found[variable], right[variable].reindex_like(found), rtol=1e-6)
            assert (same | found[variable].isnull()).all()
