"""Small synthetic files in the publishers' layouts."""

from math import inf

import numpy as np
import pytest

import mortality as mt
from tests.reading.life_tables import life_table, q_of, reported, rows_of, save_workbook, text_of

TABLE = life_table()
CODES = ["Y_LT1", *(f"Y{age}" for age in range(1, 100)), "Y_OPEN"]
WORDS = ["Less than 1 year", "1 year", *(f"{age} years" for age in range(2, 100)), "Open-ended age class"]


def eurostat(form, dataset, values):
    """`values` has the 101 cells of each country and year, None where missing."""
    years = sorted({year for _, year in values})
    if form == "tsv":
        rows = [
            [
                f"A,NR,F,{code},{geo}",
                *(f"{v} p" if (v := values[geo, y][i]) is not None else ": " for y in years),
            ]
            for geo in sorted({geo for geo, _ in values})
            for i, code in enumerate(CODES)
        ]
        return text_of(["freq,unit,sex,age,geo\\TIME_PERIOD", *years], *rows, delimiter="\t")
    cells = [
        (geo, year, i, value) for (geo, year), column in values.items() for i, value in enumerate(column)
    ]
    if form == "labels":
        rows = (
            f'{y},{geo},{WORDS[i]},Females,Number,"{":" if v is None else f"{v:,}"}",'
            for geo, y, i, v in cells
        )
        return text_of("TIME,GEO,AGE,SEX,UNIT,Value,Flag and Footnotes", *rows)
    rows = (
        f"ESTAT:{dataset.upper()}(1.0),01/02/24,A,NR:Number,F:Females,{CODES[i]}:{WORDS[i]},{geo},{y},{v},"
        for geo, y, i, v in cells
        if v is not None
    )
    return text_of("DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG", *rows)


@pytest.mark.parametrize("form", ["tsv", "labels", "sdmx"])
def test_eurostat_deaths_with_january_populations(read_files, form):
    deaths = np.round(2e4 * TABLE["m"]).astype(int).tolist()
    lives = {("AA", 2019): [19_000] * 101, ("AA", 2020): [21_000] * 101}
    lives |= {("BB", year): [20_000] * 90 + [None] * 10 + [220_000] for year in (2019, 2020)}
    files = {
        "demo_magec": eurostat(form, "demo_magec", {(geo, 2019): deaths for geo in ("AA", "BB")}),
        "demo_pjan": eurostat(form, "demo_pjan", lives),
    }
    found = read_files(
        {f"{i if form == 'sdmx' else name}.txt": text for i, (name, text) in enumerate(files.items())}
    )
    assert (found["age"][-1], found["age_width"][-1], found.attrs["source"]) == (90, inf, "Eurostat")
    expected = [deaths[65] / 2e4, sum(deaths[90:]) / 22e4]
    np.testing.assert_allclose(found["rate"].sel(age=[65, 90]).squeeze(), [expected] * 2)


def test_eurostats_open_group_is_not_placed_after_a_lost_row(read_text):
    text = eurostat("sdmx", "demo_magec", {("AA", 2019): [5] * 99 + [None, 9]})
    found = read_text(text)
    assert found["age"][-1] == 98 and reported(found, "omitted_open_group")


def test_eurostats_life_table_and_deaths_by_age_reached(read_text):
    rows = [
        [f"A,{name},F,{CODES[age]},AA", f"{TABLE[symbol][age]:.5f}"]
        for name, symbol in (("DEATHRATE", "m"), ("LIFEXP", "e"), ("PYLIVED", "L"), ("SURVIVORS", "l"))
        for age in range(85)
    ]
    text = text_of(["freq,indic_de,sex,age,geo\\time", 2019], *rows, delimiter="\t")
    assert read_text(text)["rate"].sel(age=65).item() == round(TABLE["m"][65], 5)
    with pytest.raises(mt.InputError, match="age reached"):
        read_text(text, "demo_mager.tsv")


def test_commutation_columns_are_not_deaths_and_rates(read_text):
    discount = 1.03 ** -np.arange(101)
    columns = [TABLE["l"] * discount, np.cumsum((TABLE["d"] * discount)[::-1])[::-1], TABLE["T"] * discount]
    rows = (
        [2019, *row, *(round(column[age]) for column in columns)] for age, row in enumerate(rows_of("qld"))
    )
    title = ["United States life table functions", "used in the 2022 Trustees Report.", "Males"]
    found = read_text(text_of(*title, "Year,x,q(x),l(x),d(x),D(x),M(x),N(x)", *rows))
    assert q_of(found, country="USA", sex="male") == pytest.approx(TABLE["q"][65], rel=1e-4)
    assert found["deaths"].isnull().all() and "(D(x), M(x), N(x)" in reported(found, "unused_columns")


def test_ssas_matrix_is_q_and_says_when_it_is_a_projection(read_text):
    text = text_of(["Year", *range(101)], [2030, *TABLE["q"].round(6)])
    found = read_text(text, "DeathProbsE_F_Alt2_TR2025.csv")
    assert q_of(found, sex="female") == pytest.approx(TABLE["q"][65], rel=1e-4)
    assert reported(found, "projected_years")


def test_ons_with_the_ages_repeated_for_each_sex(tmp_path):
    names = ["age", "mx", "qx", "lx", "dx", "ex"]
    rows = [[*men, None, *women] for men, women in zip(rows_of("mqlde", 1.4), rows_of("mqlde"), strict=True)]
    head = [["National life tables, Wales, period expectation of life"], ["Males", *[None] * 6, "Females"]]
    sheets = {f"{year}-{year + 2}": [*head, [*names, None, *names], *rows] for year in range(2016, 2021)}
    found = (
        mt.read(save_workbook(tmp_path / "nltw.xlsx", sheets))["rate"]
        .sel(country="Wales", age=65)
        .dropna("year")
    )
    assert found["year"].values.tolist() == [2018, 2021]
    np.testing.assert_allclose(found.sel(year=2021), np.array([1, 1.4]) * TABLE["m"][65], rtol=1e-4)


def test_the_uns_counts_are_in_thousands_and_its_projections_are_left_out(read_files):
    def file(name, value):
        rows = (f"4,Utopia,Medium,{year},{year}.5,60,60,1,{value},{value}" for year in (2023, 2024, 2025))
        return text_of(
            f"LocID,Location,Variant,Time,MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan,{name}Male,{name}Female",
            *rows,
        )

    found = read_files(
        {"WPP2024_Deaths.csv": file("Death", 0.125), "WPP2024_Population1January.csv": file("Pop", 12.5)}
    )
    assert found["year"].values.tolist() == [2023] and reported(found, "projected_years")
    assert found["deaths"].values.ravel().tolist() == [125, 125] and (found["rate"] == 0.01).all()


def test_the_uns_portal_workbook_and_r_package(read_text, tmp_path):
    portal = "LocationId|Location|Iso3|Indicator|TimeLabel|Sex|AgeLabel|AgeStart|Value"
    row = "4|Utopia|UTO|Age specific mortality rate m(x,n) - complete|2021|Male|60|60|0.01"
    assert read_text(text_of("sep =|", portal, row))["rate"].sel(country="UTO", sex="male").item() == 0.01
    title = [
        ["World Population Prospects 2024"],
        ["File MORT/01-2: Male deaths by single age"],
        ["(thousands)"],
    ]
    rows = [["Index", "Region, subregion, country or area *", "Year", 60, 61], [1, "Utopia", 2021, 0.25, 0.5]]
    found = mt.read(save_workbook(tmp_path / "a.xlsx", {"Estimates": title + rows}))
    assert found["deaths"].sel(country="Utopia", sex="male").values.ravel().tolist() == [250, 500]
    rows = [[4, "Utopia", age, 0.1, 0.09] for age in (90, 95, 100)]
    found = read_text(text_of("country_code,name,age,2015-2020,2020-2025", *rows), "wpp2019_mxM.txt")
    assert (found["year"].item(), found["sex"].item(), found["age_width"][-1]) == (2017, "male", inf)


ELEMENTS = {
    "Number of survivors at age x (lx)": "l",
    "Number of deaths between age x and x+1 (dx)": "d",
    "Death probability between age x and x+1 (qx)": "q",
    "Margin of error of the death probability (m.e.(qx))": "m",
    "Number of life years lived between age x and x+1 (Lx)": "L",
    "Life expectancy (in years) at age x (ex)": "e",
}


def test_statistics_canadas_full_download(read_text):
    rows = (
        f'2017/2019,Canada,{row[0]} years,Males,"{element}",units,{value},'
        for row in rows_of(ELEMENTS.values())
        for element, value in zip(ELEMENTS, row[1:], strict=True)
    )
    found = read_text(text_of("REF_DATE,GEO,Age group,Sex,Element,SCALAR_FACTOR,VALUE,STATUS", *rows))
    assert (
        q_of(found, year=2018) == pytest.approx(TABLE["q"][65], rel=1e-4) and found["deaths"].isnull().all()
    )


def test_statistics_canadas_view(read_text):
    tables = [life_table(level)["l"] for level in (1.5, 1.4, 1.1, 1)]
    text = text_of(
        '"Life table 1 2"',
        '"Table: 13-10-0837-01"',
        '"Geography 3","Canada 4",,,',
        '"Sex","Males",,"Females",',
        '"Element","Number of survivors at age x (lx) 5",,"Number of survivors at age x (lx) 5",',
        '"Age group","2018","2019","2018","2019"',
        ',"Number",,,',
        *([f'"{age} years"', *(f'"{table[age]:,.0f}"' for table in tables)] for age in range(101)),
        "Footnotes:",
        '1,"Made up."',
    )
    found = read_text(text)
    assert q_of(found, country="Canada", sex="male", year=2019) == pytest.approx(
        life_table(1.4)["q"][65], rel=1e-3
    )


@pytest.mark.parametrize(("ages", "last"), [(99, (99, inf, 9)), (73, (72, 1, 5))])
def test_eurostats_open_group_may_start_at_an_odd_age_where_both_sexes_end_late(read_text, ages, last):
    women = eurostat("sdmx", "demo_magec", {("AA", 2019): [5] * ages + [None] * (100 - ages) + [9]})
    found = read_text(women + women.partition("\n")[2].replace("F:Females", "M:Males"))
    assert (found["age"][-1], found["age_width"][-1], found["deaths"].isel(age=-1).mean()) == last


def test_a_margin_of_error_is_not_the_q_of_men(read_text):
    rows = ([*row, 0.0001] for row in rows_of("lq"))
    found = read_text(text_of("Life table for females 2019", "Age,lx,qx,m.e.(qx)", *rows))
    assert q_of(found) == pytest.approx(TABLE["q"][65], rel=1e-3) and "m.e.(qx)" in reported(
        found, "unused_columns"
    )


def test_sdmx_with_codes_and_labels(read_text):
    rows = (
        f"XX:DEATHS(1.0),{measure},2: Females,A{age}: {age},R1: North,2019,{value}"
        for age in range(60, 63)
        for measure, value in (("4: Deaths", age), ("12: Population", 5000))
    )
    header = "DATAFLOW,MEASURE: Measure,SEX: Sex,AGE: Age,REGION: Region,TIME_PERIOD: Time Period,OBS_VALUE"
    assert read_text(text_of(header, *rows))["rate"].sel(country="North", sex="female", age=61) == 61 / 5000


def test_a_period_in_two_columns_stands_at_its_middle_and_may_not_overlap(read_text):
    periods = {(2010, 2010): 1.3, (2014, 2018): 1.1, (2016, 2020): 1.0}
    rows = (
        [*years, *row, 99 if row[0] == "100" else 1]
        for years, k in periods.items()
        for row in rows_of("m", k)
    )
    found = read_text(text_of("Year1,Year2,Age,m(x),AgeInt", *rows))
    assert found["rate"].dropna("year")["year"].values.tolist() == [2010, 2018]
    assert q_of(found, year=2018) == pytest.approx(TABLE["q"][65], rel=1e-3) and found["age_width"][-1] == inf


def test_undata_has_an_area_that_is_no_country_and_numbered_footnotes(read_text):
    rows = (
        [country, 2019, area, age, deaths, 1]
        for country in ("North", "South")
        for area, deaths in (("Total", 30), ("Urban", 20))
        for age in range(60, 63)
    )
    header = "Country or Area,Year,Area,Age,Value,Value Footnotes"
    found = read_text(
        text_of(header, *rows, "", "footnoteSeqID,Footnote", "1,Nationals only."), quantity="deaths"
    )
    assert found["country"].values.tolist() == ["North", "South"] and (found["deaths"] == 30).all()


def test_lives_at_a_years_start_and_end_are_no_period(read_text):
    text = text_of("Age,Year start,Year end,Deaths", "60,2010,1990,20", "61,910,890,18", "62,810,790,24")
    found = read_text(text, year=2019, columns={"population": "Year start"})
    assert found["exposure"].values.ravel().tolist() == [2010, 910, 810]
