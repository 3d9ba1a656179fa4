"""Records as people keep them give the same panel, and doubtful ones are refused with their lines."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortality as mt
from mortality.messages.advice import advising

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

END = "2020-01-01"
GOOD = "1,F,1950-03-27,2015-01-01,2018-06-30,0"
DATES = ["date_of_birth", "entry", "exit"]


def formatted(table, form):
    return table.assign(**{name: table[name].dt.strftime(form) for name in DATES})


def codes(panel):
    return set(mt.findings(panel)["code"])


def with_titles(table, path):
    path.write_text(f"Pensioners\nAs at 1 January 2020\n\n{table.to_csv(index=False)}Total,,,,,,123\n")


def with_death_dates(table):
    return table.drop(columns=["exit", "died"]).assign(
        **{
            "Date of death": table["exit"].where(table["died"]),
            "Date left": table["exit"].where(~table["died"]),
        }
    )


def with_statuses(table):
    status = np.select([table["died"], table["exit"].notna()], ["Deceased", "Transferred"], "Pensioner")
    return table.drop(columns="died").assign(Status=status)


FORMS = {
    "european.csv": lambda t, p: formatted(t, "%d.%m.%Y").to_csv(p, sep=";", decimal=",", index=False),
    "american.csv": lambda t, p: formatted(t, "%m/%d/%Y").to_csv(p, index=False),
    "sas.csv": lambda t, p: formatted(t, "%d%b%Y").to_csv(p, index=False),
    "compact.csv.gz": lambda t, p: formatted(t, "%Y%m%d").to_csv(p, index=False),
    "never.csv": lambda t, p: formatted(t, "%Y-%m-%d").fillna("9999-12-31").to_csv(p, index=False),
    "far.csv": lambda t, p: formatted(t, "%Y-%m-%d").fillna("2999-12-31").to_csv(p, index=False),
    "pounds.csv": lambda t, p: t.assign(pension=t["pension"].map("£{:,.2f}".format)).to_csv(p, index=False),
    "titles.csv": with_titles,
    "statuses.csv": lambda t, p: with_statuses(t).to_csv(p, index=False),
    "deaths.xlsx": lambda t, p: with_death_dates(t).to_excel(p, index=False),
    "typed.parquet": lambda t, p: t.to_parquet(p),
}


@pytest.mark.parametrize("name", FORMS)
def test_other_forms_give_the_same_panel(records, tmp_path, name):
    table = records[:300].assign(pension=records["pension"][:300] + 0.25)
    FORMS[name](table, tmp_path / name)
    expected = mt.experience(table, end=END, amounts="pension")
    xr.testing.assert_allclose(mt.experience(tmp_path / name, end=END, amounts="pension"), expected)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,F,1950-03-27,2015-01-01,2014-12-31,0", "line 3: the exit is before the entry"),
        ("2,F,2016-03-27,2015-01-01,2018-01-01,0", "line 3: the entry is before the date_of_birth"),
        ("2,F,1850-03-27,2015-01-01,2018-01-01,0", "line 3: the person would be over 122"),
        ("2,F,,2015-01-01,2018-01-01,0", "line 3: the date_of_birth is empty"),
        ("2,F,1950-03-27,,2018-01-01,0", "line 3: the entry is empty"),
        ("2,F,1950-02-30,2015-01-01,2018-01-01,0", "line 3: the date_of_birth is not a date"),
        (
            "2,F,27/03/50,2015-01-01,2018-01-01,0",
            "line 3: the date_of_birth is not a date with a year of four",
        ),
        ("2,F,1950-03-27,2015-01-01,,1", "line 3: the person died, but the exit is empty"),
        ("2,F,2000-03-27,2015-01-01,2115-01-01,1", "line 3: the death is in the future"),
        ("2,F,2000-03-27,2015-01-01,2115-01-01,0", "line 3: the person would be observed in the future"),
        ("2,F,1950-03-27,2015-01-01,,0", 'line 3: there is no exit.*end="2025-01-01"'),
        ("2,F,1950-03-27,2015-01-01,2018-01-01,", "line 3: there is an exit, but 'died' is empty.*labels="),
        ("2,U,1950-03-27,2015-01-01,2018-01-01,0", "line 3: the sex is empty or not known.*'U'"),
        ("2,F,1950-03-27,2015-01-01", "line 3: the row has fewer cells"),
        ("2,F,1950-03-27,2015-01-01,2018-01-01,0,5", "line 3: the row has more cells"),
        (GOOD, "line 3: the spell overlaps that on line 2, which has the same 'id'"),
        ("1,F,1950-03-27,2018-06-29,2019-01-01,0", "line 3: the spell overlaps that on line 2"),
        (
            "1,F,1950-03-27,2012-01-01,2013-01-01,1",
            "line 2: the spell comes after the death in that on line 3",
        ),
        ("1,M,1950-03-27,2018-06-30,2019-01-01,0", "line 3: the spell has another sex than that on line 2"),
    ],
)
def test_a_bad_row_is_refused_with_its_line_and_is_not_quoted(tabulated, row, message):
    with pytest.raises(mt.InputError, match=message) as error:
        tabulated(GOOD, row)
    assert "1950" not in str(error.value)


def test_several_faults_are_reported_at_once(tabulated):
    with pytest.raises(mt.InputError, match=r"(?s)line 2: the exit is before.*line 4.*line 3: .*over 122"):
        tabulated(
            "1,F,1950-03-27,2015-01-01,2014-01-01,0",
            "2,F,1850-03-27,2015-01-01,2016-01-01,0",
            "3,F,1950-03-27,2015-01-01,2013-01-01,0",
        )


def test_ambiguous_dates_need_their_order_unless_another_column_shows_it(tabulated):
    row = "1,F,03/04/1950,01/02/2015,01/03/2015,0"
    with advising("shell"), pytest.raises(mt.InputError, match=r"ambiguous.*--dates dmy.*--dates mdy"):
        tabulated(row)
    assert tabulated(row, dates="mdy")["exposure"].sum() == pytest.approx(1 / 365.25)
    shown = tabulated(row.replace("03/04", "23/04"))
    assert shown["exposure"].sum() == pytest.approx(28 / 365.25)
    assert "assumed_date_order" in codes(shown)
    with pytest.raises(mt.InputError, match="other dates have their"):
        tabulated("1,F,23/04/1950,01/02/2015,01/23/2016,0")


def test_dates_that_a_spreadsheet_half_converted_are_refused(tabulated):
    rows = [f"{day},F,1950-03-{day:02},2015-01-01,2016-01-01,0" for day in range(1, 7)]
    with pytest.raises(
        mt.InputError, match="line 3: the date_of_birth has probably had its day and month swapped"
    ):
        tabulated("9,F,27/03/1950,2015-01-01,2016-01-01,0", *rows)


@pytest.mark.parametrize(
    ("heading", "cells", "options"),
    [
        ("status", "01", {}),
        ("died", "12", {}),
        ("died", "12", {"labels": {"died": {2: "dead"}}}),
        ("died", "10", {"labels": {"died": {0: "dead"}}}),
        ("status", "AD", {}),
        ("censored", "10", {"columns": {"died": "censored"}}),
    ],
)
def test_the_meaning_of_a_code_is_never_guessed(tabulated, heading, cells, options):
    alive, dead = cells
    rows = [f"F,1950-03-27,2015-01-01,2016-06-01,{alive}", f"M,1950-03-27,2015-01-01,2016-06-01,{dead}"]
    header = f"sex,dob,entry,exit,{heading}"
    with pytest.raises(mt.InputError, match=f"whether the label in '{heading}' means a death.*labels="):
        tabulated(*rows, header=header, **options)
    panel = tabulated(*rows, header=header, **options | {"labels": {"died": {alive: False, dead: True}}})
    assert panel["deaths"].sum(["country", "age", "year"]).values.tolist() == [0, 1]


def test_m_is_not_taken_for_male_beside_another_label_for_men(tabulated):
    rows = [GOOD.replace("F", "H"), GOOD.replace("1,F", "2,M")]
    with pytest.raises(mt.InputError, match="line 3: this label would have the same sex"):
        tabulated(*rows, labels={"sex": {"H": "male"}})


def test_rows_are_left_out_only_by_the_label_skip_and_with_a_note(tabulated):
    panel = tabulated(GOOD, "2,U,unknown,,,", labels={"sex": {"U": "skip"}})
    assert "1 of 2 rows, on line 3" in panel.attrs["notes"]


def test_missing_and_rival_columns_name_the_option(tabulated):
    with pytest.raises(
        mt.InputError, match=re.escape('other columns are in. Name the columns with columns={"entry"')
    ):
        tabulated(GOOD, header="id,sex,dob,in,exit,died")
    with pytest.raises(mt.InputError, match="both 'joined' and 'start' could be the column for entry"):
        tabulated(GOOD, header="id,sex,dob,joined,start,died")
    with pytest.raises(mt.InputError, match="no column for exit, and 'Withdrawn' holds dates"):
        tabulated("1,F,1950-03-27,2015-01-01,2018-06-30,", header="id,sex,dob,entry,Withdrawn,dod", end=END)
    with pytest.raises(mt.InputError, match="cannot have the unit"):
        tabulated("1,F,1950-03-27,65,67,0", header="id,sex,dob,entry age (last birthday),exit,died")
    one_sex = tabulated("1950-03-27,2015-01-01,2018-06-30,0", header="dob,entry,exit,died", sex="male")
    assert one_sex["sex"].values.tolist() == ["male"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": "01/02/2020"}, "end= must be a date such as"),
        ({"start": "2019-01-01", "end": 2016}, "must start before it ends"),
        ({"start": "2019-01-01"}, "no record in the study period"),
        ({"by": "section"}, "Unknown column for the by 'section'"),
        ({"amounts": "pension"}, "Unknown column"),
        ({"dates": "ymd"}, "Unknown order of dates"),
        ({"to": "panel.json"}, "Unknown file ending"),
    ],
)
def test_a_bad_option_is_refused(tabulated, options, message):
    with pytest.raises(mt.InputError, match=message):
        tabulated(GOOD, **options)


def test_the_records_are_never_overwritten(tabulated, tmp_path):
    with pytest.raises(mt.InputError, match="the file of the records"):
        tabulated(GOOD, to=tmp_path / "records.csv")


def test_amounts_must_be_known_for_the_dead_too(records):
    for fill, message in {
        np.nan: "'pension' is empty",
        0: "is 0 for everyone who died",
        -1: "negative",
    }.items():
        table = records[:100].assign(pension=records["pension"].mask(records["died"], fill))
        with pytest.raises(mt.InputError, match=f"line 3: .*{message}"):
            mt.experience(table, end=END, amounts="pension")


def test_groups_that_are_spelled_two_ways_are_refused(records):
    table = records[:3].assign(section=["North", "north", "North"])
    with pytest.raises(mt.InputError, match="line 3: the group in 'section' differs from another"):
        mt.experience(table, end=END, by="section")
    assert mt.experience(table, end=END, by="section", labels={"by": {"north": "N"}})["country"] == "N"


def test_doubtful_rows_are_counted_with_a_warning(tabulated):
    row = GOOD.removeprefix("1,")
    twice = tabulated(row, row, header="sex,dob,entry,exit,died")
    assert "repeated_records" in codes(twice)
    assert twice["exposure"].sum() == pytest.approx(2 * tabulated(GOOD)["exposure"].sum())
    late = tabulated("1,F,1950-03-27,2015-01-01,2018-06-30,2018-07-04", header="id,sex,dob,entry,exit,dod")
    assert late["deaths"].sum() == 0
    assert "deaths_after_exit" in codes(late)
    assert "whole_years" in codes(tabulated(*(f"{n},F,195{n},2015.5,2016.5,0" for n in range(3))))


@pytest.mark.parametrize("header", [None, ["nr", "sex", "birthdat", "injecdat", "exitdat", "exitstat", "x"]])
def test_read_points_to_experience(records, tmp_path, header):
    records[:50].to_csv(tmp_path / "members.csv", index=False, header=header or True)
    with pytest.raises(mt.InputError, match=r"members.csv looks like records.*mortality\.experience"):
        mt.read(tmp_path / "members.csv")
    with advising("shell"), pytest.raises(mt.InputError, match="mortality experience"):
        mt.read(pd.read_csv(tmp_path / "members.csv").assign(age=70, year=2019))
