"""The reader's findings, the errors of several tables at once, and advice in the caller's terms."""

import ast
import pickle
import re

import pytest

import mortality as mt
import mortality.reading
from mortality.messages.advice import advising
from mortality.messages.attributes import attached_findings
from mortality.reading.errors import TableError
from tests.reading.life_tables import text_of

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")

RATES_AND_EXPOSURE = text_of(
    "country,sex,year,age,mx,exposure", "A,F,2000,60,0.01,500", "B,M,2000,60,0.02,500"
)


def table_of(country, extra):
    return text_of(f"country,year,age,mx,{extra}", f"{country},2000,60,0.01,text")


def test_a_finding_on_a_population_has_its_country_and_sex(read_text):
    panel = read_text(RATES_AND_EXPOSURE)
    found = [(each.severity, each.code, each.country, each.sex) for each in attached_findings(panel.attrs)]
    assert found == [("note", "derived_deaths", "A", "female"), ("note", "derived_deaths", "B", "male")]
    assert (
        panel.attrs["notes"] == "A female, B male: Deaths that are not given are the rate times the exposure."
    )


def test_notes_give_each_cause_once_with_every_table_and_detail(read_files):
    panel = read_files({"a.csv": table_of("A", "remark"), "b: c.csv": table_of("B", "comment")})
    no_sex, unused = panel.attrs["notes"].splitlines()
    assert re.fullmatch(r"\S+a\.csv, \S+b: c\.csv: No sex is named.*", no_sex)
    assert re.fullmatch(r"Some columns are not used\. \(\S+a\.csv: remark; \S+b: c\.csv: comment\)", unused)
    assert len(panel.attrs["columns"].splitlines()) == 1


def test_rates_that_differ_from_the_counts_of_another_file_are_a_warning(read_files):
    counts = text_of("country,sex,year,age,deaths,exposure", "A,F,2000,60,100,10000")
    panel = read_files({"a.csv": counts, "b.csv": text_of("country,sex,year,age,mx", "A,F,2000,60,0.012")})
    (found,) = attached_findings(panel.attrs)
    assert (found.severity, found.code, found.country) == ("warning", "inconsistent_rates", "A")


@pytest.mark.parametrize("name", ["panel.nc", "panel.zarr", None])
def test_a_panel_that_is_read_again_keeps_its_findings(read_text, tmp_path, name):
    panel = read_text(RATES_AND_EXPOSURE)
    if name == "panel.nc":
        panel.to_netcdf(tmp_path / name, engine="h5netcdf")
    elif name:
        panel.to_zarr(tmp_path / name)
    again = mt.read(tmp_path / name if name else panel)
    assert (again.attrs["findings"], again.attrs["notes"]) == (panel.attrs["findings"], panel.attrs["notes"])


def test_a_saved_panel_and_a_table_share_the_line_of_a_cause(read_text, tmp_path):
    panel = read_text(table_of("A", "remark"))
    (tmp_path / "b.csv").write_text(table_of("B", "remark"))
    joined = mt.read(panel, tmp_path / "b.csv")
    assert len(attached_findings(joined.attrs)) == 4
    assert len(joined.attrs["notes"].splitlines()) == 2


@pytest.mark.parametrize("foreign", [{}, {"findings": "none"}, {"findings": 3}, {"findings": '[{"a": 1}]'}])
def test_notes_without_findings_of_ours_are_kept(read_text, foreign):
    panel = read_text(RATES_AND_EXPOSURE)
    panel.attrs = {"notes": "First.\nSecond.", **foreign}
    assert mt.read(panel).attrs["notes"] == "First.\nSecond."


def test_a_stored_run_gives_only_the_findings_on_its_data(world, run_here):
    panel = mt.read(world[["rate", "exposure"]].to_dataframe().reset_index().dropna())
    folder = run_here(panel, models="naive", origins=[]).folder
    assert {"derived_deaths", "uncalibrated"} <= set(mt.findings(folder)["code"])
    assert attached_findings(mt.read(folder).attrs) == attached_findings(panel.attrs)


def test_a_problem_that_tables_share_is_stated_once(read_files):
    negative = text_of("year,age,mx", "2000,60,-1")
    with pytest.raises(mt.InputError) as caught:
        read_files({"a.csv": negative, "b: c.csv": negative, "d.csv": text_of("year,age,mx", "2000,60,?")})
    shared, other = str(caught.value).splitlines()
    assert re.fullmatch(r"\S+a\.csv, line 2, \S+b: c\.csv, line 2: -1 in column 'mx' is negative.*", shared)
    assert "d.csv, line 2: '?'" in other


def test_a_table_error_can_cross_processes():
    for error in (TableError("a.csv", "it is wrong.", 3), TableError.stating("a.csv", "is empty.")):
        assert str(pickle.loads(pickle.dumps(error))) == str(error)


@pytest.mark.parametrize(
    ("interface", "advice"),
    [
        ("python", "with encoding=,"),
        ("settings", 'with read={"encoding": ...},'),
        ("shell", "with --encoding,"),
    ],
)
def test_advice_from_the_readers_threads_suits_the_caller(read_text, interface, advice):
    with advising(interface), pytest.raises(mt.InputError, match=re.escape(advice)):
        read_text(text_of("country,year,age,mx", "Россия,2000,60,0.01").encode("cp1251"))


def test_advice_for_a_run_is_one_dictionary_of_read_options(read_text):
    text = text_of("age,group,mx", *(f"{age},{row}" for age in (60, 61) for row in ("1,0.02", "2,0.01")))
    with advising("settings"), pytest.raises(mt.InputError) as caught:
        read_text(text)
    options = ast.literal_eval(re.search(r"\n  read=(\{.*\})\n", str(caught.value))[1])
    assert options == {"year": "YEAR", "where": {"group": "1"}}
