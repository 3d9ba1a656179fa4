"""Users' tables: what is understood, what takes an option, and what is refused."""

import numpy as np
import openpyxl
import pytest

import mortality as mt
from tests.reading.life_tables import reported

HEAD = "year,age,deaths,exposure\n"
GOOD = HEAD + "2000,60,10,1000\n2000,61,40,2000\n"


def table(header, *rows):
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (GOOD, {}),
        (GOOD.rstrip(), {}),
        (GOOD.replace(HEAD, HEAD + ",,-,-\n"), {}),
        (GOOD + "2000,61,40,2000\n", {}),
        (GOOD + "2000,60-61,50,3000\n2000,Total,50,3000\n,,,\n* provisional, see 2001\n", {}),
        (GOOD.replace("\n2000,61", "\n" + HEAD + "2000,61"), {}),
        (GOOD.replace("\n2000,61", "\n,61"), {}),
        ("# " + GOOD.replace(",", " ").replace("2000 60", "2.000e+03 6.0e+01"), {}),
        (table('"","year","age","Dx","Ex"', '"1",2000,60,10,1000', '"2",2000,61,40,2000'), {}),
        (table('"year" "age" "Dx" "Ex"', '"1" 2000 60 10 1000', '"2" 2000 61 40 2000'), {}),
        ("Years,1990,2020\n" + GOOD, {}),
        (table("year,age,deaths,mx", "2000,60,10,0.01", "2000,61,40,0.02"), {}),
        (table("year,age,pop,rate", "2000,60,1000,1%", "2000,61,2000,2.0 %"), {}),
        (table("year,age,deaths,Population (thousands)", "2000,60,10,1", "2000,61,40,2"), {}),
        (table(HEAD + ",,number,in thousands", "2000,60,10,1", "2000,61,40,2"), {}),
        (table('year,age,exposure,"Deaths per 1,000"', "2000,60,1000,10", "2000,61,2000,20"), {}),
        (table("year,age,exposure,rate", "2000,60,1000,10", "2000,61,2000,20"), {"rates_per": 1000}),
        (table("year;age;deaths;exposure", "2000;60;10;1.000", "2000;61;40;2.000"), {"decimal": ","}),
        (
            table(
                "year,age,population_jan1,deaths",
                "2000,60,900,10",
                "2000,61,1900,40",
                "2001,60,1100,",
                "2001,61,2100,",
            ),
            {},
        ),
        (
            table("cy,aa,deaths,claims,lives", "2000,60,1,10,1000", "2000,61,1,40,2000"),
            {"columns": {"year": "CY", "age": "aa", "deaths": "claims", "exposure": "lives"}},
        ),
        (table("year,age,Dx,Ex,lx,dx,ex", "2000,60,10,1000,100,1,20", "2000,61,40,2000,99,2,19"), {}),
        (table(",,Deaths,Exposure", "Year,Age,Total,Total", "2000,60,10,1000", "2000,61,40,2000"), {}),
    ],
)
def test_spellings_of_one_table(read_text, text, options):
    cells = read_text(text, **options).sel(country="unnamed", sex="total")
    assert (cells["age"].values.tolist(), cells["year"].values.tolist()) == ([60, 61], [2000])
    found = [cells[name].values.ravel() for name in ("deaths", "exposure", "rate")]
    np.testing.assert_allclose(found, [[10, 40], [1000, 2000], [0.01, 0.02]])


@pytest.mark.parametrize(
    "text",
    [
        table("year,age,mx_female,Male mx", "2000,60,0.1,0.2"),
        table("Death rates,,,", "Year,Age,F,M", "2000,60,0.1,0.2"),
        table("Death rates,,", ",Women,Men", "Age,2000,2000", "60,0.1,0.2"),
        table("Year,Age,Females,,Males,", ",,Deaths,Exposure,Deaths,Exposure", "2000,60,1,10,2,10"),
        table("Year,Age,mx", "Females,,", "2000,60,0.1", "Males,,", "2000,60,0.2"),
        table("sex,year,age,mx", "Females,,,", ",2000,60,0.1", "Males,,,", ",2000,60,0.2"),
    ],
)
def test_places_for_the_sex(read_text, text):
    assert read_text(text)["rate"].squeeze().to_series().to_dict() == {"female": 0.1, "male": 0.2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + "2000,62,-4,100\n", "line 4: -4 in column 'deaths' is negative"),
        (GOOD + "2000,62,few,100\n", "line 4: 'few' in column 'deaths' is not a number"),
        (GOOD + "2000,62,-,100\n", "line 4: a dash could mean no deaths or a missing value"),
        (GOOD + "2000,62,1,inf\n", "line 4: inf .* is infinite"),
        (GOOD + "20190,62,4,100\n", "line 4: '20190' is not a year within the limits"),
        (GOOD + "2000,620,4,100\n", "line 4: '620' is not an age"),
        (GOOD + "2000,04-Jan,4,100\n", "line 4: the age '04-Jan' is a date"),
        (GOOD + "2000,62,4,1,500\n", "line 4: the row has more cells"),
        (GOOD + "2000,62,4", "line 4: the row has 3 cells.*cut off"),
        (GOOD + '2000,62,4,"100', "line 4: a quotation mark is never closed"),
        (GOOD + "2000,61,41,2000\n", r"Duplicate cells disagree.* is 40 \(.*line 3\) and 41 \(.*line 4\)"),
        (GOOD + "2000,61-64,41,2000\n", r"61 \(.*line 3\) overlaps 61-64"),
        (table("Deaths", "age,2017,2018,20190", "60,1,2,3"), "line 2: '20190' is not a year"),
        (table("Deaths", "age,,2017,2018", "60,1,2,3"), "line 2: the year is empty"),
        (table("age,2017,2018", "60,1,2"), "nothing says whether.*--quantity"),
        (GOOD.replace("year", "cohort"), "cohort data"),
        (GOOD.replace("year", "cy"), "no year column.*--column year=NAME"),
        (table("year,age,covid_deaths", "2000,60,1"), "no column of deaths.*--column deaths=NAME"),
        (table("sex,year,age,mx", "1,2000,60,0.1"), "line 2: '1' is not a sex"),
        (table("year,age,smoker,mx", "2000,60,y,0.2", "2000,60,n,0.1"), r"\(smoker\).*--column country=NAME"),
        (table("country,year,age,mx", "USA,2000,60,0.2", "USA.,2000,61,0.1"), "look like one population"),
        (table("year,age,mx", "2000,40,0.9", "2000,60,8.5"), "(?s)line 3: .*--rates-per 1000"),
        (table("year,age,qx", "2000,60,8.5"), "line 2: q is 8.5.*--rates-per"),
        (
            table("year,age,deaths,exposure,rate", "2000,20,5,10000,0.5"),
            "times deaths over exposure.*--rates-per",
        ),
        (HEAD + "".join(f"2000,{age},900,10\n" for age in range(5)), "deaths exceed the exposure"),
        (
            table("year;age;deaths;exposure", "2000;60;10;1.250"),
            "line 2: 1.250 could be 1250 or 1.250.*--decimal",
        ),
        (table("year;age;mx", "2000;60;0,1", "2000;61;0,2", "2000;62;0.3"), "line 4: .*decimal mark is ','"),
        (table("Deaths", "age,2000,2001", "0,1,1", "age,2002,2003", "1,3,3"), "line 4: a second table"),
        (table("Deaths and population", "age,2000,2001", "0,1,1"), "nothing says whether"),
        (table("Life table deaths (dx)", "age,2000,2001", "0,1,1"), "nothing says whether"),
        (table("year,age,mx", *(f"2000,{age},0.4" for age in range(1, 30))), "--rates-per 1000"),
        (HEAD, "no rows of data"),
        ("Dear reader,\nno table here.\n", "holds no mortality data"),
        (("country," + HEAD + "Россия,2000,60,1,100\n").encode("cp1251"), "line 2: .*--encoding"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
@pytest.mark.usefixtures("shell")
def test_refusals_name_the_file_and_the_cause(read_text, text, message):
    with pytest.raises(mt.InputError, match=message) as caught:
        read_text(text)
    assert "table.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"deaths": "deths"}}, "Did you mean deaths"),
        ({"quantity": {"tabel.csv": "deaths"}}, "Did you mean table.csv"),
        ({"sex": "f"}, "Option sex"),
        ({"encoding": "klingon"}, "Unknown encoding"),
    ],
)
def test_mistyped_options(read_text, options, message):
    with pytest.raises(mt.InputError, match=message):
        read_text(GOOD, **options)


def test_options_supply_what_files_leave_out(read_files):
    files = {"a.csv": "age,2000,2001\n60,1,2\n", "b.csv": "age,2001,2002\n60,100,200\n"}
    found = read_files(files, quantity={"a.csv": "deaths", "*": "exposure"}, country="Plan", sex="male")
    np.testing.assert_equal(
        found["rate"].sel(country="Plan", sex="male", age=60).values, [np.nan, 0.02, np.nan]
    )
    assert "deaths cover 2000-2001 and exposure 2001-2002" in reported(found, "unmatched_years")


def test_a_named_code_page(read_text):
    text = ("country," + HEAD + "Россия,2000,60,1,100\n").encode("cp1251")
    assert read_text(text, encoding="cp1251")["country"].item() == "Россия"


def test_complete_tables_with_different_names_are_different_populations(read_files):
    found = read_files({"north.csv": GOOD, "Sweden.csv": GOOD.replace("2000,6", "2001,6")})
    assert found["country"].values.tolist() == ["SWE", "north"]


def test_a_life_tables_dx_and_ex_are_not_deaths_and_exposure(read_text):
    found = read_text(table("YEAR,AGE,MX,LX,DX,EX", "2000,60,0.01,90000,895,21.5"))
    assert found["rate"].item() == 0.01
    assert found["deaths"].isnull().all() and found["exposure"].isnull().all()


def test_the_life_table_gives_back_the_q_that_was_read(read_text):
    q = [0.03, 0.002, 0.3, 0.8, 1.0]
    found = read_text(table("sex,year,age,qx", *(f"F,2000,{age},{x}" for age, x in enumerate(q))))
    assert found["rate"].values.ravel()[2] == pytest.approx(0.3 / (1 - 0.15))
    assert reported(found, "rates_from_q")
    with pytest.warns(mt.FitWarning, match="per 1,000"):
        np.testing.assert_allclose(mt.life_table(found["rate"])["qx"].squeeze(), q, rtol=1e-9)


@pytest.mark.parametrize("close", ["kannisto", "constant"])
@pytest.mark.parametrize("padding", [0, 20])
def test_a_table_that_closes_with_q_of_1_gives_its_own_figures(read_text, close, padding):
    q = np.append(0.01 * 1.09 ** np.arange(40), np.ones(1 + padding))
    rows = (f"{year},{60 + i},{x}" for year in range(2000, 2060) for i, x in enumerate(q))
    rate = read_text(table("year,age,qx", *rows))["rate"].squeeze(["country", "sex"])
    period = mt.life_table(rate.sel(year=2000), close=close)
    np.testing.assert_allclose(period.qx, q[:41])
    alive = np.cumprod(1 - q[30:])
    for found in (period, mt.cohort_life_table(rate, age=90, year=2000)):
        assert found.ex.sel(age=90) == pytest.approx(0.5 + alive.sum())
        assert mt.annuity(found, 90, 0.03) == pytest.approx(1 + alive @ 1.03 ** -np.arange(1, alive.size + 1))


@pytest.mark.parametrize("close", ["kannisto", "constant"])
def test_abridged_q_survives_the_round_trip(read_text, close):
    ages = np.r_[0, 1, 5:96:5]
    q = -np.expm1(-np.diff(ages) * (0.0004 + 3e-5 * np.exp(0.098 * (ages[:-1] + 2.5))))
    rows = [f"M,2000,{age},{x}" for age, x in zip(ages, q, strict=False)]
    found = mt.life_table(
        read_text(table("sex,year,age,qx", *rows, "M,2000,95+,1"))["rate"], close=close
    ).squeeze()
    np.testing.assert_allclose(found.qx, [*q, 1], rtol=1e-9)
    assert found.modelled.values.tolist() == [False] * q.size + [True] and 1 < found.ex[-1] < 4


@pytest.mark.parametrize(
    ("labels", "ages", "widths"),
    [
        (["0", "1", "5", "10", "15+"], [0, 1, 5, 10, 15], [1, 4, 5, 5, np.inf]),
        (["60", "61", "63"], [60, 61, 62, 63], [1, 1, 1, 1]),
        (["[20,25)", "25 bis unter 30 Jahre", "40-44"], [20, 25, 30, 40], [5, 5, 10, 5]),
    ],
)
def test_age_axis(read_text, labels, ages, widths):
    found = read_text(table("year;age;mx", *(f"2000;{label};0.01" for label in labels)))
    assert (found["age"].values.tolist(), found["age_width"].values.tolist()) == (ages, widths)


def test_counts_are_summed_to_the_lowest_open_age(read_files):
    found = read_files(
        {
            "deaths.csv": table(
                "year,age,deaths", "2000,89,1", "2000,90,2", "2000,91+,3", "2001,89,1", "2001,90,2"
            ),
            "exposure.csv": table("year,age,value", "2000,89,10", "2000,90+,20", "2001,89,10", "2001,90+,20"),
        }
    )
    np.testing.assert_equal(found["rate"].squeeze().values, [[0.1, 0.1], [0.25, np.nan]])
    assert "summed to 90+" in reported(found, "regrouped_ages")


def test_a_workbook_with_a_cover_true_numbers_and_formulas(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Women")
    for row in (["year", "age", "deaths", "exposure"], [2000, 60, 1.125, "1.000,5"]):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    cells = mt.read(tmp_path / "a.xlsx").sel(sex="female")
    assert (cells["deaths"].item(), cells["exposure"].item()) == (1.125, 1000.5)
    sheet["C2"] = "=1+1"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(mt.InputError, match=r"sheet Women.*line 2.*results of its formulas"):
        mt.read(tmp_path / "a.xlsx")


def test_a_bare_quantity_overrules_the_name_of_a_lone_file(read_text):
    found = read_text("Age\\Year,2000,2001,Total\n0,0.1,0.2,0.3\n", "deaths.csv", quantity="rate")
    assert found["rate"].values.ravel().tolist() == [0.1, 0.2]


def test_a_faulty_table_in_a_folder_is_not_skipped(read_files):
    with pytest.raises(mt.InputError, match=r"b\.csv has no year column"):
        read_files({"a.csv": GOOD, "b.csv": GOOD.replace("year", "yeer")})
