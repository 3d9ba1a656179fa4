"""Automatic detection: the common conventions of statistical offices, read with no option."""

from math import inf

import numpy as np
import pytest

import mortality as mt
from mortality.reading.labels import parse_age, parse_sex
from tests.reading.layouts import hmd_text, random_panel
from tests.reading.life_tables import life_table, q_of, reported, rows_of, save_workbook, text_of


@pytest.mark.parametrize(
    ("group", "texts"),
    [
        (
            (0, 1),
            "On 1st year|Under one year|Infants|Menores de 1 año|Menos de un año|Moins d'un an|meno di 1 anno",
        ),
        ((0, 1), "unter einem Jahr|Jonger dan 1 jaar|Under 1 år|Menos de 1 ano|poniżej 1 roku"),
        (
            (100, inf),
            "100 y más años|100 ans et plus|100 ans ou plus|100 anni e più|100 e oltre|100 und älter",
        ),
        (
            (100, inf),
            "100 jaar of ouder|100 år og derover|100+ år|100 e mais anos|100 lat i więcej|100 years or over",
        ),
        ((1, 4), "De 1 a 4 años|da 1 a 4 anni|1 tot 5 jaar|1 à 4 ans|1-4 år"),
        (None, "over 65|más de 100|Median age|1 month"),
    ],
)
def test_ages_in_words(group, texts):
    assert {text: parse_age(text) for text in texts.split("|")} == dict.fromkeys(texts.split("|"), group)


def test_sexes_in_words():
    texts = [
        "Maschi e femmine",
        "Hommes et femmes",
        "Ambos sexos",
        "Total - gender",
        "Männliches Geschlecht",
        "Women+",
        "Ogółem",
    ]
    assert [*map(parse_sex, texts)] == ["total"] * 4 + ["male", "female", "total"]


def test_a_sheet_for_each_year_with_contents_notes_and_footnotes(tmp_path):
    def sheet(level):
        band = [
            ["Exact age in years", "Men", None, "Women"],
            [None, "Chance of dying"],
            ["x", *["q(x)", "T(x)"] * 2],
        ]
        rows = (
            [*men, *women[1:]]
            for men, women in zip(rows_of("qT", 2 * level), rows_of("qT", level), strict=True)
        )
        return [["Life table"], *band, *rows, [], ["1) Provisional"], ["Source: register, 2021"]]

    sheets = {
        "Contents": [["Tables"], ["2018", "2019"]],
        "2018": sheet(1),
        "2019": sheet(0.9),
        "Notes": [["year", "the calendar year"], ["age", "at last birthday"]],
        "Summary": [["Year", "Deaths"], [2018, 500], [2019, 510]],
    }
    found = mt.read(save_workbook(tmp_path / "a.xlsx", sheets))
    assert q_of(found, sex="male", year=2019) == pytest.approx(life_table(1.8)["q"][65], rel=1e-4)
    assert all(f"sheet {name}" in found.attrs["notes"] for name in ("Contents", "Notes", "Summary"))


def test_a_file_for_each_year(read_files):
    found = read_files(
        {f"table_{year}.csv": f"age,mx\n60,{rate}\n" for year, rate in ((2018, 0.02), (2019, 0.01))}
    )
    assert found["rate"].squeeze().to_series().to_dict() == {2018: 0.02, 2019: 0.01}


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("a.csv", "Released 2021-03-04"),
        ("a.csv", "Rates of 2018 and 2019"),
        ("a_2021.csv", "Rates of 2018"),
        ("a.csv", "Used in the 2020 report"),
        ("a.csv", "People born in 1950"),
    ],
)
@pytest.mark.usefixtures("shell")
def test_an_ambiguous_year_is_not_assumed(read_text, name, title):
    with pytest.raises(mt.InputError, match="--data-year"):
        read_text(text_of(title, "age,mx", "60,0.01"), name)


def test_a_pivot_of_another_sheet_is_skipped(tmp_path):
    pivot = [["Sum of deaths"], ["year", "60 to 61", "Over 61"], [2019, 3, 0]]
    data = [["year", "age", "deaths"], [2019, 60, 1], [2019, 61, 2]]
    found = mt.read(save_workbook(tmp_path / "a.xlsx", {"Sheet1": pivot, "Data": data}))
    assert found["deaths"].values.ravel().tolist() == [1, 2] and "pivot" in reported(found, "skipped_table")


def test_the_total_of_another_breakdown_is_taken(read_text):
    found = read_text(text_of("year,age,cause,deaths", "2019,60,A,1", "2019,60,Total,3", "2019,60,B,2"))
    assert found["deaths"].item() == 3 and "only the rows 'Total'" in reported(found, "breakdown_total")


def test_rows_of_other_quantities_are_named(read_text):
    rows = (
        [name, 2019, 60, value] for name, value in (("Tasa de mortalidad", 0.01), ("Promedio de años", 0.5))
    )
    found = read_text(text_of("Funciones,Periodo,Edad,Total", *rows))
    assert found["rate"].item() == 0.01 and "(Promedio de años" in reported(found, "unused_columns")


def test_m_is_the_rate_where_it_cannot_be_men(read_text):
    assert read_text("year,sex,age,exposure,M\n2019,F,60,100,0.02\n")["deaths"].item() == 2
    assert read_text("year,age,M\n2019,60,7\n", "deaths.csv")["deaths"].sel(sex="male").item() == 7


def test_groups_that_end_where_the_next_starts(read_text):
    found = read_text(
        text_of("year,age,mx", *(f"2019,{age},0.01" for age in ("0-1", "1-5", "5-10", "10 and over")))
    )
    assert found["age_width"].values.tolist() == [1, 4, 5, inf]


@pytest.mark.parametrize(
    ("periods", "years"),
    [
        ("2005-2009 2010-14 2015-2019", [2007, 2012, 2017]),
        ("2005-2010 2010-2015 2015-2020", [2007, 2012, 2017]),
        ("2013-2015 2014-2016 2015/2017 2016-2018 2017-2019", [2015, 2018]),
    ],
)
def test_periods_stand_at_their_middle_and_share_no_year(read_text, periods, years):
    found = read_text(text_of("year,age,mx", *(f"{period},60,0.01" for period in periods.split())))
    assert found["rate"].dropna("year")["year"].values.tolist() == years
    assert reported(found, "multi_year_periods")
    assert bool(reported(found, "overlapping_periods")) == (len(years) == 2)


def test_the_hmds_periods_serve_where_there_are_no_years(read_files):
    panel = random_panel(0).isel(year=[0]).assign_coords(year=["2010-2014"])
    found = read_files({"SWE.Mx_1x5.txt": hmd_text(panel, "rate", "SWE", form="period 1x5")})
    np.testing.assert_allclose(found["rate"].sel(year=[2012]), panel["rate"], atol=1e-6)


def test_five_years_deaths_are_not_set_against_one_years_population(read_text):
    text = "year,age,deaths,population\n2010-2014,60,50,1000\n"
    with pytest.raises(mt.InputError, match="person-years of the same periods"):
        read_text(text)
    assert read_text(text.replace("population\n", "exposure\n"))["rate"].item() == 0.05


@pytest.mark.parametrize(
    "text",
    [
        "year,week,age,deaths\n2019,1,60,5\n2019,2,60,5\n",
        "year,age,deaths\n2019-W01,60,5\n2019-W02,60,6\n",
        "age,2019W01,2019W02\n60,5,6\n",
    ],
)
def test_weekly_data_is_refused_by_that_name(read_text, text):
    with pytest.raises(mt.InputError, match="is weekly"):
        read_text(text, "deaths.csv")


def test_lexis_triangles_are_summed_even_if_equal(read_text):
    rows = [
        "2000,80,1920,7,50",
        "2000,80,1919,7,45",
        "2000,81,1919,5,40",
        "2000,81,1918,6,35",
        "2000,82,1918,4,30",
    ]
    found = read_text(text_of("year,age,cohort,deaths,exposure", *rows)).squeeze()
    np.testing.assert_equal(
        [found["deaths"].values, found["exposure"].values], [[14, 11, np.nan], [95, 75, np.nan]]
    )


def test_populations_that_enter_triangles_give_the_exposure(read_text):
    rows = ["2000,80,1,1000,60", "2000,80,2,900,48", "2000,81,1,852,50", "2000,81,2,800,50"]
    found = read_text(text_of("Year,Age,Triangle,Population,Deaths", *rows))
    assert found["exposure"].sel(age=80).item() == pytest.approx((900 + 1000 - 60) / 2 + (60 - 48) / 6)


def test_years_as_section_headings_under_a_blank_corner(read_text):
    def section(period, level):
        return [period, *([f"{age} Jahre", *cells] for age, *cells in rows_of("qlL", level))]

    head = [";weiblich;;", ";Chance [q(x)];Lebende [l(x)];Jahre [L(x)]", ";Ziffer;Anzahl;Jahre"]
    found = read_text(text_of(*head, *section("2014/16", 1.1), *section("2017/19", 1), delimiter=";"))
    assert q_of(found, year=2015) == pytest.approx(life_table(1.1)["q"][65], rel=1e-4)


def test_symbols_under_long_headings_and_sexes(read_text):
    rows = ([*men, *women[1:]] for men, women in zip(rows_of("qe", 1.5), rows_of("qe"), strict=True))
    text = text_of(
        "Âge x;Sexe masculin;;Sexe féminin;", ";Q(x, x+1);E(x);Q(x, x+1);E(x)", *rows, delimiter=";"
    )
    found = read_text(text, "table_2019.csv")
    assert q_of(found, sex="male") == pytest.approx(life_table(1.5)["q"][65], rel=1e-4)
    assert found["exposure"].isnull().all()


def test_headings_that_give_words_symbol_and_unit_at_once(read_text):
    names = "Survivants S(x) à l'âge x;Quotient de mortalité Q(x, x+1) pour 100 000 survivants;Espérance de vie E(x)"
    rows = ([age, lx, round(1e5 * float(q)), ex] for age, lx, q, ex in rows_of("lqe"))
    found = read_text(text_of(f"Âge x;{names}", *rows, delimiter=";"), "table_2019.csv")
    assert q_of(found) == pytest.approx(life_table()["q"][65], abs=1e-5) and found["exposure"].isnull().all()


@pytest.mark.parametrize(
    "header",
    [
        "Idades Exatas (X);Morte entre duas idades;Óbitos D (X, N);l ( X )",
        "Idade;Quociente de mortalidade;Óbitos entre x e x+1;Sobreviventes à idade x\n(x);(qx);(dx);(lx)",
        "věk age;qx;dx;lx",
    ],
)
def test_symbols_in_brackets_or_with_spaces_and_ages_named_twice(read_text, header):
    found = read_text(text_of(header, *rows_of("qdl"), delimiter=";"), "table_2019.csv")
    assert q_of(found) == pytest.approx(life_table()["q"][65], rel=1e-3) and found["deaths"].isnull().all()


@pytest.mark.parametrize("heading", ["Płeć 1-mężcz. 2-kobiety", "Sex 1=M 2=F"])
@pytest.mark.usefixtures("shell")
def test_a_legend_gives_the_sex_of_each_code_and_not_of_the_table(read_text, heading):
    rows = ([1, *row] for row in rows_of("qLT"))
    text = text_of(f"{heading},Wiek,Prawdopodobieństwo zgonu,Ludność stacjonarna,", ",x,qx,Lx,Tx", *rows)
    labels = None
    if "1=M" not in heading:  # the legend's word for men is cut short
        with pytest.raises(mt.InputError, match="sex:1=SEX"):
            read_text(text, "table_2019.csv")
        labels = {"sex": {"1": "male"}}
    found = read_text(text, "table_2019.csv", labels=labels)
    assert q_of(found, sex="male") == pytest.approx(life_table()["q"][65], rel=1e-4)


def test_numbers_under_the_tables_title_beside_a_column_of_quantities(read_text):
    rows = (
        [age, 2019, name, value]
        for age, *values in rows_of("ld")
        for name, value in zip(("Survivors at age x", "Deaths at age x to x+1"), values, strict=True)
    )
    found = read_text(text_of("age x,year,contents,07902: Life tables", *rows))
    assert q_of(found) == pytest.approx(life_table()["q"][65], rel=1e-3) and found["deaths"].isnull().all()


def test_cohort_sheets_are_skipped_and_future_years_named(tmp_path):
    rows = [["age", 2019, 2150], [60, 0.01, 0.005]]
    found = mt.read(save_workbook(tmp_path / "a.xlsx", {"period qx": rows, "cohort qx": rows}))
    assert found.sizes["country"] == 1
    assert "cohort data" in reported(found, "skipped_table")
    assert "goes on to 2150" in reported(found, "future_years")


def test_a_list_by_age_beside_a_table_with_years_is_no_year_of_it(tmp_path):
    sheets = {
        "Data": [["year", "age", "deaths", "exposure"], [2013, 60, 1, 100]],
        "Weights": [["Standard population 2013"], ["Age", "Male", "Female"], [60, 5, 6]],
    }
    found = mt.read(save_workbook(tmp_path / "a.xlsx", sheets))
    assert found["exposure"].item() == 100 and "sheet Weights" in reported(found, "skipped_table")


def test_triangles_of_rates_cannot_be_summed(read_text):
    with pytest.raises(mt.InputError, match="Lexis triangles, and only deaths and exposures"):
        read_text(text_of("year,age,cohort,mx", "2000,80,1920,0.1", "2000,80,1919,0.2"))


def test_numbered_footnotes_are_no_ages(read_text):
    text = text_of("age,2018,2019", "60,5,6", "61,7,8", "1,Provisional until 2021", "2,Not residents abroad,")
    assert read_text(text, "deaths.csv")["deaths"].values.ravel().tolist() == [5, 6, 7, 8]


def test_qy_beside_qx_is_for_women_unless_a_column_gives_the_sex(read_text):
    rows = [[*man, woman[1]] for man, woman in zip(rows_of("q", 1.5), rows_of("q"), strict=True)]
    found = read_text(text_of("age,qx,qy", *rows), year=2019)
    expected = [life_table(level)["q"][65] for level in (1, 1.5)]
    assert [q_of(found, sex=sex) for sex in ("female", "male")] == pytest.approx(expected, rel=1e-3)
    spouses = read_text(text_of("sex,age,qx,qy", *(["F", *row] for row in rows)), year=2019)
    assert q_of(spouses, sex="female") == pytest.approx(expected[1], rel=1e-3)


@pytest.mark.parametrize("delimiter", "\t;")
def test_a_population_by_year_of_birth_at_one_date(read_text, delimiter):
    def table(born):
        header = ["Année de naissance", "Âge révolu", "Nombre d'hommes", "Nombre de femmes"]
        rows = ([born(age), age, f"31 {100 + age}", f"32 {100 + age}"] for age in range(20))
        return text_of("Population selon âge au 1er janvier 2017", header, *rows, delimiter=delimiter)

    found = read_text(table(lambda age: 2016 - age))
    assert found["exposure"].sel(sex="male", age=5, year=2017) == 31_105
    assert "population_jan1" in found.attrs["columns"]
    with pytest.raises(mt.InputError, match="cohort data"):
        read_text(table(lambda age: 1950))


def test_deaths_in_groups_beside_populations_by_single_ages(read_files):
    found = read_files(
        {
            "deaths.csv": text_of("year,age,deaths", "2019,60-64,50", "2019,65-69,90"),
            "lives.csv": text_of("year,age,population", *([2019, age, 1000] for age in range(60, 70))),
        }
    )
    assert found["rate"].values.ravel().tolist() == [0.01, 0.018] and reported(found, "regrouped_ages")


def test_a_footnotes_mark_in_a_heading(read_text):
    found = read_text(text_of("Year,Age,Sex,Deaths [note 2],Exposure¹", "2019,60,Frau,5,1000"))
    assert found["rate"].sel(sex="female").item() == 0.005


def test_of_codes_and_words_for_the_quantities_the_better_known_are_read(read_text):
    table = life_table()
    measures = (("SURVIVORS", "survivors", table["l"].round()), ("PD", "probability of death", table["q"]))
    rows = ([code, name, 2019, age, values[age]] for code, name, values in measures for age in range(101))
    assert q_of(read_text(text_of("code,function,year,age,value", *rows)), 5) == pytest.approx(
        table["q"][5], rel=1e-3
    )


@pytest.mark.usefixtures("shell")
def test_financial_years_pass_for_overlapping_until_they_are_labelled(read_text):
    years = {f"{year}/{year - 1999}": year for year in (2016, 2017, 2018)}
    text = text_of("year,age,deaths,exposure", *([year, 60, 5, 1000] for year in years))
    assert "--label year:2018/19=2018" in reported(read_text(text), "overlapping_periods")
    assert read_text(text, labels={"year": years})["deaths"].sum() == 15


def test_ages_in_scientific_notation():
    assert [parse_age(text)[0] for text in ("0E+00", "1E+01", "6.5E+01")] == [0, 10, 65]
