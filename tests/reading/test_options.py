"""The read options, and the advice in errors: following it gives the right value."""

import numpy as np
import pandas as pd
import pytest

import mortality as mt
from mortality_flows.cli.flags import as_settings
from tests.reading.life_tables import advised, life_table, q_of, reported, rows_of, save_workbook, text_of

RATE = life_table()["m"]
PER_MILLE = [[age, f"{1000 * RATE[age]:.6f}"] for age in range(101)]


@pytest.mark.parametrize(
    ("text", "blanks"),
    [
        (text_of("age,mx", *rows_of("m")), {"YEAR": 2019}),
        (text_of("Jahrgrp,age,mx", *([2019, *row] for row in rows_of("m"))), {}),
        (text_of("year,Lebensalter,mx", *([2019, *row] for row in rows_of("m"))), {}),
        (text_of("year,age,crude", *([2019, *row] for row in rows_of("m"))), {}),
        (text_of("Sterbetafel", "age,2019", *rows_of("q")), {}),
        (text_of("year,age,mx", *([2019, *row] for row in PER_MILLE)), {}),
        (text_of("year,age,mx", *([2019, age, f"{1e5 * RATE[age]:.2f}"] for age in range(101))), {}),
        (
            text_of("year,age,mx", "2019,newborn,0.004", *([2019, *row] for row in rows_of("m")[1:])),
            {"AGE": 0},
        ),
        (
            text_of("age,year,mx", *([a, 2019, m] for a, m in rows_of("m")[:-1]), "oldest,2019,0.5"),
            {"AGE": "100+"},
        ),
        (text_of("year,age,mx,qx", *([2019, *row, 0.5] for row in rows_of("m"))), {}),
        (
            text_of(
                "sex,plan,age,rate",
                *(["M", "A", *row] for row in PER_MILLE),
                *(["M", "B", age, 2 * float(rate)] for age, rate in PER_MILLE),
            ),
            {"YEAR": 2019},
        ),
    ],
    ids=range(11),
)
@pytest.mark.usefixtures("either_interface")
def test_one_round_of_advice_gives_the_right_value(read_text, text, blanks):
    with pytest.raises(mt.InputError) as caught:
        read_text(text)
    found = read_text(text, **advised(caught.value, **blanks))
    assert found["rate"].sel(age=65, year=2019).item() == pytest.approx(RATE[65], rel=1e-4)
    assert found.sizes["age"] == 101


def test_an_option_overrides_the_title_and_the_name(read_text):
    text = text_of('"Population of men in 2015, per 1,000"', "age,value", *rows_of("q"))
    found = read_text(text, "deaths_2015.csv", quantity="qx", sex="female", year=2019, rates_per=1)
    assert q_of(found, sex="female", year=2019) == pytest.approx(life_table()["q"][65], rel=1e-4)


def test_an_option_overrides_every_sheet_unless_one_needs_it(tmp_path):
    def sheet(title, value):
        return [[title], ["age", 2018, 2019], [60, value, value]]

    both = save_workbook(
        tmp_path / "a.xlsx", {"F": sheet("Population", 0.01), "M": sheet("Population", 0.02)}
    )
    assert mt.read(both, quantity="rate")["rate"].sel(year=2019).values.ravel().tolist() == [0.01, 0.02]
    one = save_workbook(tmp_path / "b.xlsx", {"A": sheet("Deaths", 5), "B": sheet("Table 2", 100)})
    assert mt.read(one, quantity="exposure", country="X")["rate"].values.ravel().tolist() == [0.05, 0.05]


@pytest.mark.usefixtures("either_interface")
def test_sheets_by_name_or_pattern(tmp_path):
    sheets = {title: [["age", "mx"], [60, rate]] for title, rate in (("2018", 0.01), ("2019", 0.0099))}
    path = save_workbook(tmp_path / "a.xlsx", sheets | {"Draft": [["year", "age", "mx"], [2019, 60, "?"]]})
    with pytest.raises(mt.InputError, match="sheet Draft") as caught:
        mt.read(path)
    for options in (advised(caught.value), {"sheet": "20*"}):
        assert mt.read(path, **options)["rate"].values.ravel().tolist() == [0.01, 0.0099]
    assert mt.read(path, sheet=2019, year=2020)["rate"].sel(year=2020).item() == 0.0099
    with pytest.raises(mt.InputError, match="Did you mean 2019"):
        mt.read(path, sheet="2019b")


TWO_PLANS = text_of("plan,year,age,mx", "A,2019,60,0.01", "B,2019,60,0.02", "C,2019,sixty,?")


def test_where_picks_rows_before_they_are_judged(read_text, tmp_path):
    assert read_text(TWO_PLANS, where={"Plan": "b"})["rate"].item() == 0.02
    both = read_text(
        TWO_PLANS, where={"plan": ["A", "B"], "year": np.int64(2019)}, columns={"country": "plan"}
    )
    assert both["country"].values.tolist() == ["A", "B"]
    assert mt.read(pd.read_csv(tmp_path / "table.csv"), where={"plan": "A"})["rate"].item() == 0.01


def test_where_sees_through_merged_cells(read_text):
    text = text_of("plan,year,age,mx", "A,2019,60,0.01", ",2019,61,0.02", "B,2019,60,0.03", ",2019,61,0.04")
    assert read_text(text, where={"plan": "B"})["rate"].values.ravel().tolist() == [0.03, 0.04]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"pln": "A"}}, "Did you mean plan"),
        ({"where": {"plan": "D"}}, "Valid names: A, B"),
        ({"where": {"plan": ["A", "D"]}}, "Valid names: A, B"),
        ({"labels": {"sex": {"1": "boy"}}}, "cannot stand for 'boy'"),
        ({"labels": {"colour": {"1": "red"}}}, "Option labels"),
        ({"sheet": "Data"}, "Unknown sheet"),
        ({"year": 19}, "Option year"),
    ],
)
def test_mistyped_options(read_text, options, message):
    with pytest.raises(mt.InputError, match=message):
        read_text(TWO_PLANS, **options)


@pytest.mark.parametrize("years", [["2018", "2019"], ["2015"]])
def test_a_year_is_not_forced_on_a_table_that_has_its_own(read_text, years):
    with pytest.raises(mt.InputError, match="have their own"):
        read_text(text_of("year,age,mx", *(f"{year},60,0.01" for year in years)), year=2019)
    assert read_text("year,age,mx\n2017-2019,60,0.01\n", year=2019)["year"].item() == 2019


def test_labels_for_cells_headings_and_quantities(read_text):
    text = text_of(
        "year,age,item,Ele,Ela", "2019,60,mortes,2,1", "2019,60,vidas,100,100", "2019,median,vidas,4,4"
    )
    labels = {
        "sex": {"Ele": "male", "Ela": "female"},
        "quantity": {"mortes": "deaths", "vidas": "exposure"},
        "age": {"median": "skip", "61": "61+"},
    }
    found = read_text(text, labels=labels)
    np.testing.assert_allclose(found["rate"].values.ravel(), [0.01, 0.02])
    assert "age 61" in reported(found, "unused_label")


def test_flags_become_the_same_options():
    flags = {
        "where": ["a=1", "a=x=y"],
        "label": ["age:>=85=85+", "sex:1=male"],
        "sheet": ["S"],
        "data_year": 2018,
    }
    assert as_settings(flags)["read"] == {
        "where": {"a": ["1", "x=y"]},
        "labels": {"age": {">=85": "85+"}, "sex": {"1": "male"}},
        "sheet": ["S"],
        "year": 2018,
    }
    for wrong in ({"where": ["a"]}, {"label": ["1=male"]}):
        with pytest.raises(mt.InputError, match="must be"):
            as_settings(wrong)


@pytest.mark.parametrize("item", ["Death rate", "Chance"])
def test_the_quantity_overrides_the_one_label_that_is_chosen(read_text, item):
    text = text_of("item,year,age,value", "Death rate,2019,65,0.2", "Chance,2019,65,0.2")
    assert q_of(read_text(text, where={"item": item}, quantity="qx")) == pytest.approx(0.2)


@pytest.mark.usefixtures("either_interface")
def test_a_label_reaches_the_heading_over_both_sexes(read_text):
    rows = ([age, 10 + age, 20 + age, 9000, 8000, 1.5, 1.5] for age in range(60, 70))
    text = text_of("Age,Claims,,In force,,Loading,", "," + ",".join(["Men", "Women"] * 3), *rows)
    with pytest.raises(mt.InputError, match="Say which of Claims, In force, Loading is") as caught:
        read_text(text, year=2019)
    found = read_text(text, year=2019, **advised(caught.value, QUANTITY="deaths"))
    assert found["deaths"].sel(sex="female", age=60) == 80
    assert "(column 4, column 5, column 6, column 7)" in reported(found, "unused_columns")
    labels = {"quantity": {"Claims": "deaths", "In force": "exposure"}}
    assert read_text(text, year=2019, labels=labels)["rate"].sel(sex="female", age=60) == 0.01


def test_the_header_is_the_row_with_the_chosen_ages(read_text):
    text = text_of("Axis name,Age", "Least,0", "Most,100", "Row\\Column,1", *rows_of("m"))
    found = read_text(text, year=2019, columns={"age": "Row\\Column", "rate": "1"})
    assert found["rate"].sel(age=65).item() == pytest.approx(RATE[65], rel=1e-3)


@pytest.mark.usefixtures("shell")
def test_fractions_under_the_word_death_are_not_advised_as_deaths_nor_taken_for_them(read_text):
    text = text_of("year,age,death chance", *([2019, *row] for row in rows_of("m")))
    with pytest.raises(mt.InputError, match="\n  --column 'rate=death chance'"):
        read_text(text)
    with pytest.raises(mt.InputError, match="count no people"):
        read_text(text, columns={"deaths": "death chance"})


@pytest.mark.usefixtures("shell")
def test_every_stray_heading_is_named_at_once(read_text):
    text = text_of("Deaths", "Year,0,1,Median,Mean,Total,2,3", "2019,5,1,70,68,8,1,1")
    with pytest.raises(
        mt.InputError, match="--label age:Median=AGE --label age:Mean=AGE, or =skip"
    ) as caught:
        read_text(text)
    assert read_text(text, **advised(caught.value, AGE="skip"))["deaths"].sum() == 8
