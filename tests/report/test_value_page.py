"""What a valuation writes, and the report's page for a portfolio."""

import zipfile

import numpy as np
import openpyxl
import pytest

import mortality as mt
from mortality.messages.finding import Finding
from mortality.store.findings import findings_node
from tests.valuation.tables import TABLE

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

NAME = "=1+1<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def run(make_run):
    world = mt.simulated_world(1, ages=(50, 99), years=(1985, 2019), fund=5000)
    world = world.assign_coords(country=["AVE", NAME])
    return make_run(world, models="relational,lc_svd", references={NAME: "AVE"}, origins=None)


def test_a_portfolios_page_shows_actual_against_expected(read, run):
    reader = read(run)
    reader.visit("population").choose(country=NAME, sex="male")
    observed = reader.results["observed"].ds.sel(sex="male", age=slice(60, 64))
    actual = observed.deaths.sel(country=NAME).sum().item()
    expected = (observed.exposure.sel(country=NAME) * observed.rate.sel(country="AVE")).sum().item()
    ages, *numbers, ratio, interval = reader.rows("#portfolio-bands")[0]
    assert ages == "60\u201364" and ratio == f"{actual / expected:.1%}"
    np.testing.assert_allclose([float(each) for each in numbers], [actual, expected], atol=0.5)
    low, high = (float(each[:-1]) / 100 for each in interval.split("\u2013"))
    assert (high - low) / 2 == pytest.approx(1.96 * np.sqrt(actual) / expected, rel=0.15)
    assert reader.trace("portfolio-years", "observed")["x"] == list(range(2010, 2020))
    weight = reader.results["parameters/relational"]["own_weight"].sel(country=NAME, sex="male").item()
    about = reader.text("#portfolio-about")
    assert all(
        words in about for words in ("follows Avelonia", f"{weight:.1%} of the weight", "Fitted up to 2014")
    )
    assert reader.choose(country="AVE").page.is_hidden("#portfolio") and reader.tour()


def test_the_files_hold_the_figures_and_names_as_text_and_no_member(read, run, tmp_path):
    book = mt.simulated_members(50, population=NAME).assign(
        name="Secret", pension=lambda frame: frame.pension + 0.123
    )
    before = sorted(run.parents[1].rglob("*"))
    valued = mt.value(run, book, paths=200, to=tmp_path / "book.xlsx")
    sheets = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert sheets["summary"]["B2"].value == pytest.approx(valued.best_estimate.item())
    assert [row[1].value for row in sheets["capital"]][1:] == pytest.approx(valued.capital.values)
    assert (sheets["populations"]["A2"].value, sheets["populations"]["A2"].data_type) == (NAME, "s")
    with zipfile.ZipFile(tmp_path / "book.xlsx") as parts:
        written = b"".join(map(parts.read, parts.namelist())).decode() + (tmp_path / "book.html").read_text()
    assert ">Secret<" not in written and f"{book.pension[0]:.3f}" not in written
    assert sorted(run.parents[1].rglob("*")) == before
    reader = read(run)
    reader.page.goto((tmp_path / "book.html").as_uri())
    assert reader.text("#best-estimate .answer") == f"{valued.best_estimate.item():,.0f}"
    assert reader.rows("#populations")[0][:2] == [NAME, "50"] and len(reader.rows("#capital")) == 3
    assert reader.page.locator("#cash-flows .scatterlayer .trace").count() == 3
    assert "[too_few_paths]" in reader.text("#warnings") and not reader.page.locator("#errors").count()


def test_an_error_is_shown_beside_the_value(read, run, tmp_path):
    results = mt.open_results(run).copy()
    results["findings"] = findings_node([Finding.error("bad_data", "It is wrong.", country=NAME, sex="male")])
    valued = mt.value(results, mt.simulated_members(50, population=NAME), paths=20, to=tmp_path / "book.xlsx")
    line = f"Error [bad_data] {NAME} male: It is wrong."
    sheets = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert line in dict(sheets["summary"].values)
    assert sheets["summary"]["B2"].value == pytest.approx(valued.best_estimate.item())
    assert [cell.value for cell in sheets["findings"][2]][:2] == ["error", "bad_data"]
    reader = read(run)
    reader.page.goto((tmp_path / "book.html").as_uri())
    assert line in reader.text("#errors")
    errors, value = (reader.page.locator(each).bounding_box()["y"] for each in ("#errors", "#best-estimate"))
    assert errors < value


def test_the_book_is_never_overwritten(run, tmp_path):
    mt.simulated_members(5, population="AVE").to_excel(tmp_path / "book.xlsx", index=False)
    for name, message in {
        "book.xlsx": "one of the inputs",
        "book.html": "one of the inputs",
        "out.csv": "file ending",
    }.items():
        with pytest.raises(mt.InputError, match=message):
            mt.value(run, tmp_path / "book.xlsx", to=tmp_path / name)


def test_the_page_and_the_workbook_show_the_basis_its_steps_sensitivities_and_subtotals(read, run, tmp_path):
    book = mt.simulated_members(50, population="AVE").assign(section=[NAME, "Staff"] * 25)
    basis = {"base_table": TABLE, "base_year": 2012, "improvements": 0.015}
    valued = mt.value(run, book, paths=20, by="section", to=tmp_path / "book.xlsx", **basis)
    sheets = openpyxl.load_workbook(tmp_path / "book.xlsx")
    reader = read(run)
    reader.page.goto((tmp_path / "book.html").as_uri())
    # For each table: the variable, and its column in the sheet and on the page.
    shown = {
        "steps": ("step_amount", 1, 1),
        "sensitivities": ("sensitivity", 1, 2),
        "groups": ("group_estimate", 3, 3),
    }
    for name, (variable, in_sheet, on_page) in shown.items():
        amounts = valued[variable].values
        assert [row[in_sheet] for row in sheets[name].values][1:] == pytest.approx(amounts)
        texts = [row[on_page] for row in reader.rows(f"#{name}")]
        assert texts[: amounts.size] == [f"{each:,.0f}" for each in amounts]
    assert reader.rows("#groups")[0][0] == NAME and "1.5% a year" in reader.text("#basis")
    assert "without trend risk" in reader.text("#best-estimate")
