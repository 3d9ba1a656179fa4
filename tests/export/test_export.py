import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest
import xarray as xr

import mortality as mt
from mortality.errors import StorageError
from mortality.export import TABLES, export
from mortality.messages.finding import Finding
from mortality.store.findings import findings_node, stored_findings

SVD, FORMULA, EARLY, RATES_ONLY = "../lc.svd", "=SUM(A1)", "../up/a.b", "Côte, d'Or"
WHO = ["model", "country", "sex"]


@pytest.fixture(scope="module")
def results(folder):
    with mt.open_results(folder) as tree:
        return tree.load()


@pytest.fixture
def table(folder, tmp_path):
    def read(name=None, source=folder, **chosen):
        (path,) = export(source, tmp_path / "table.parquet", table=name, **chosen)
        return pd.read_parquet(path)

    return read


def test_every_stored_rate_and_quantile_is_in_the_default_table(table, results):
    rows = table().set_index([*WHO, "age", "year"])
    forecast = results["forecast"]
    for column, stored in {
        "rate": forecast["rate"],
        "rate_0.025": forecast["rate_quantile"].sel(quantile=0.025),
        "rate_0.9": forecast["rate_quantile"].sel(quantile=0.9),
    }.items():
        assert rows[column].dropna().to_dict() == stored.to_series().dropna().to_dict()
    first_years = rows.reset_index().groupby("country")["year"].min()
    assert (first_years[EARLY], first_years[FORMULA]) == (2008, 2010)
    assert rows["simulated"].all()


def test_a_skipped_fit_keeps_its_rows_and_says_why(table):
    rows = table(models="cbd", countries=[RATES_ONLY])
    assert len(rows) == 2 * 50 * 4 and rows["rate"].isna().all()
    assert set(rows["state"]) == {"skipped"} and rows["reason"].str.contains("rates alone").all()


def test_rows_carry_the_flags_of_their_origin(table, results):
    for name, origin in {"annuities": 2009, "scores": 1997}.items():
        rows = table(name)
        rows = (rows[rows["origin"] == origin] if name == "scores" else rows).set_index(WHO)
        for flag in ("calibrated", "implausible"):
            assert rows[flag].to_dict() == results["status"][flag].sel(origin=origin).to_series().to_dict()
        assert rows["calibrated"].any() == (name == "annuities")


def test_q_follows_from_the_rate_and_is_closed(table, results):
    rows = table("q", models=[SVD], countries=FORMULA, sexes="male").set_index("age")
    m = results["forecast"]["rate"].sel(model=SVD, country=FORMULA, sex="male", year=2012).values
    np.testing.assert_allclose(rows.loc[:89, "2012"], m / (1 + m / 2), rtol=1e-5)
    assert rows.loc[110, "2012"] == 1 and rows["2009"].isna().all()
    assert rows.index[rows["modelled"]].tolist() == list(range(90, 111))


def test_life_expectancy_annuities_and_scores_are_the_stored_ones(table, results):
    who, forecast = (SVD, EARLY, "female"), results["forecast"].to_dataset()
    place = dict(zip(WHO, who, strict=True))
    life = table("life_expectancy").set_index([*WHO, "age", "year"])
    stored = forecast.sel(**place, age=65, at_age=65, year=2011, quantile=0.975)
    assert life.loc[(*who, 65, 2011), "life_expectancy"] == stored["life_expectancy"]
    assert life.loc[(*who, 65, 2011), "life_expectancy_0.975"] == stored["life_expectancy_quantile"]
    assert np.isnan(life.loc[(*who, 66, 2011), "life_expectancy_0.975"])
    annuity = table("annuities").set_index(WHO).loc[who]
    assert (annuity["annuity_factor"], annuity["interest"]) == (stored["annuity_factor"], 0.03)
    scores = table("scores").set_index([*WHO, "origin"])
    assert scores.loc[(*who, 2003), "mape"] == results["scores"]["mape"].sel(**place, origin=2003)


def test_blocks_of_countries_join_up(table, monkeypatch):
    whole = table()
    monkeypatch.setattr("mortality.store.selection.COUNTRIES_PER_BLOCK", 2)
    pd.testing.assert_frame_equal(table(), whole)


def test_parquet_carries_the_credit(folder, tmp_path):
    (path,) = export(folder, tmp_path / "a.parquet")
    about = dict(json.loads(pyarrow.parquet.read_schema(path).metadata[b"mortality"]))
    assert about["source"] == "simulated world" and "invented" in about["credit"]


def test_csv_has_the_same_numbers_and_no_formula(folder, table, tmp_path):
    (path,) = export(folder, tmp_path / "new" / "a.CSV")
    np.testing.assert_array_equal(pd.read_csv(path, low_memory=False)["rate"].astype("f4"), table()["rate"])
    with path.open(encoding="utf-8", newline="") as file:
        names = {cell for row in csv.DictReader(file) for cell in (row["country"], row["country_name"])}
    assert names == {"'=SUM(A1)", EARLY, RATES_ONLY, "<r>x</r>", "a;'=1+1", "'@home"}
    assert [each.name for each in path.parent.iterdir()] == ["a.CSV"]


def test_a_workbook_has_every_table_and_keeps_names_as_text(folder, table, tmp_path):
    chosen = {"models": [SVD], "countries": [FORMULA], "sexes": ["female"]}
    (path,) = export(folder, tmp_path / "a.xlsx", **chosen)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == list(TABLES)
    assert [(cell.value, cell.data_type) for cell in book["rates"][2][1:3]] == [
        (FORMULA, "s"),
        ("<r>x</r>", "s"),
    ]
    about = dict(book["about"].values)
    assert "simulated" in about["warning"] and about["interest"] == "0.03" and about["vintage"]
    sheet = pd.read_excel(path, "rates")
    np.testing.assert_array_equal(sheet["rate"].astype("f4"), table(**chosen)["rate"])


def test_too_many_rows_for_excel_is_refused_before_writing(folder, table, tmp_path, monkeypatch):
    rows = len(table(models="cbd", sexes="male"))
    monkeypatch.setattr("mortality.export.workbook.MAX_ROWS", rows - 1)
    with pytest.raises(mt.InputError, match=f"rates has {rows:,} rows"):
        export(folder, tmp_path / "new" / "a.xlsx", models="cbd", sexes="male")
    assert not (tmp_path / "new").exists()
    (path,) = export(folder, tmp_path / "a.xlsx", models="cbd", sexes="male", table="annuities")
    assert openpyxl.load_workbook(path).sheetnames == ["about", "annuities"]


def test_netcdf_keeps_the_groups_and_reads_back(folder, results, table, tmp_path):
    chosen = {"model": [SVD], "country": [EARLY, FORMULA]}
    (path,) = export(folder, tmp_path / "a.nc", models=[SVD], countries=chosen["country"])
    with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
        for node in ("forecast", "backtest", "status", "scores"):
            xr.testing.assert_identical(tree[node].to_dataset(), results[node].to_dataset().sel(chosen))
        assert [node.attrs["model"] for node in tree["parameters"].children.values()] == [SVD]
        q = tree["q"]["qx"].sel(country=EARLY, sex="male", year=2010).squeeze()
        np.testing.assert_array_equal(q, table("q", models=SVD, countries=EARLY, sexes="male")["2010"])
    panel = mt.read(path)
    np.testing.assert_array_equal(
        panel["deaths"], results["observed"]["deaths"].sel(country=chosen["country"])
    )
    assert panel.attrs["simulated"] == 1


FINDINGS = [
    Finding.note("on_the_run", "A note."),
    Finding.warning("on_a_model", "A warning.", model="cbd"),
    Finding.error("on_the_data", "=An error; in two parts.", country=EARLY, sex="male"),
    Finding.error("on_a_backtest", "An error.", model=SVD, origin=1997, country=FORMULA, sex="female"),
    Finding.warning("on_a_forecast", "A warning.", model=SVD, origin=2009, country=RATES_ONLY),
]


@pytest.fixture
def with_findings(results, monkeypatch):
    """Makes `export` see the run with these findings stored in it."""

    def store(findings):
        tree = results.copy()
        tree["findings"] = findings_node(findings)
        monkeypatch.setattr("mortality.export.files.open_run_results", lambda _: tree)

    return store


@pytest.mark.parametrize("name", [name for name in TABLES if name not in ("about", "findings")])
def test_each_row_ends_in_the_worst_severity_that_applies_to_it(table, with_findings, name):
    with_findings(FINDINGS)
    rows = table(name)
    origin = rows.get("origin", 2009)
    is_svd = rows.model == SVD
    error = (rows.country == EARLY) & (rows.sex == "male")
    error |= is_svd & (origin == 1997) & (rows.country == FORMULA) & (rows.sex == "female")
    warning = ~is_svd | ((origin == 2009) & (rows.country == RATES_ONLY))
    assert rows.columns[-1] == "severity"
    assert rows.severity.tolist() == np.select([error, warning], ["error", "warning"], "").tolist()


def test_the_findings_of_the_selection_are_in_every_format(folder, table, with_findings, tmp_path):
    with_findings(FINDINGS)
    chosen = {"models": [SVD], "countries": [EARLY, FORMULA]}
    codes = ["on_the_data", "on_a_backtest", "on_the_run"]
    rows = table("findings", **chosen)
    assert rows.code.tolist() == codes and rows.origin.fillna(0).tolist() == [0, 1997, 0]
    (path,) = export(folder, tmp_path / "a.csv", table="findings", **chosen)
    assert pd.read_csv(path).text[0] == "'=An error; in two parts."
    (path,) = export(folder, tmp_path / "a.xlsx", **chosen)
    assert pd.read_excel(path, "findings").code.tolist() == codes
    lines = pd.read_excel(path, "about").query("item == 'finding'").value
    assert all(f"[{code}]" in line for code, line in zip(codes, lines, strict=True))
    (path,) = export(folder, tmp_path / "a.nc", **chosen)
    with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
        assert sorted(tree["findings"]["code"].values) == sorted(codes)
        assert set(stored_findings(tree)) == {each for each in FINDINGS if each.code in codes}


def test_netcdf_has_findings_even_if_the_run_has_no_such_node(folder, results, monkeypatch, tmp_path):
    earlier = results.drop_nodes("findings", errors="ignore")
    monkeypatch.setattr("mortality.export.files.open_run_results", lambda _: earlier)
    (path,) = export(folder, tmp_path / "a.nc", models="cbd")
    with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
        assert "fit_skipped" in tree["findings"]["code"].values
        assert set(tree["findings"]["model"].values) == {"", "cbd"}


def test_a_run_without_findings_is_exported(folder, table, with_findings, tmp_path):
    with_findings([])
    assert table("findings").empty and set(table("status").severity) == {""}
    assert pd.read_csv(export(folder, tmp_path / "a.csv", table="findings")[0]).empty
    assert pd.read_excel(export(folder, tmp_path / "a.xlsx", table="findings")[0], "findings").empty
    (path,) = export(folder, tmp_path / "a.nc", models="cbd")
    with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
        assert stored_findings(tree) == []


def test_young_ages_without_backtests(stored, world, table, tmp_path):
    young = stored(world.sel(age=slice(40, 59)), models=["lc_svd"], origins=[])
    q, m = table("q", young), table("rates", young).query("year == 2010")["rate"]
    np.testing.assert_allclose(q["2010"], m / (1 + m / 2), rtol=1e-5)
    assert mt.read(export(young, tmp_path / "a.nc")).sizes["age"] == 20
    assert pd.read_excel(export(young, tmp_path / "a.xlsx", sexes="male")[0], "scores").empty
    with pytest.raises(mt.InputError, match="no backtests"):
        table("scores", young)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.xls", {}, r"Did you mean \.xlsx"),
        ("a.csv", {"models": "cbd,cdb"}, "Did you mean cbd"),
        ("a.csv", {"sexes": ["femal"]}, "Did you mean female"),
        ("a.csv", {"countries": []}, "choice of country is empty"),
        ("a.csv", {"table": "annuity"}, "Did you mean annuities"),
        ("a.nc", {"table": "q"}, "holds every group"),
        ("", {}, "is a folder"),
    ],
)
def test_bad_input_writes_nothing(folder, tmp_path, name, options, message):
    with pytest.raises(mt.InputError, match=message):
        export(folder, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_finished_run_is_never_written_to(folder, tmp_path):
    (run,) = (folder / "runs").iterdir()
    (tmp_path / "link").symlink_to(run)
    for place in (run, run / "results.zarr" / "new", tmp_path / "link"):
        with pytest.raises(mt.InputError, match="inside a finished run"):
            export(folder, place / "a.csv")


def test_a_failed_write_leaves_the_old_file(folder, tmp_path, monkeypatch):
    def full_disk(path, _parts):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("mortality.export.flat.write_csv", full_disk)
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(StorageError, match="No space left"):
        export(folder, tmp_path / "a.csv")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
