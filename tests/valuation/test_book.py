"""Reading a list of members: each way of writing it gives one value, and each bad row its line."""

from datetime import date

import pandas as pd
import pytest

import mortality as mt
from mortality.messages.advice import advising
from mortality.messages.attributes import attached_findings

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

BOOK = pd.DataFrame(
    {
        "population": "FUND",
        "sex": ["male", "female"],
        "age": [70, 65],
        "pension": [1234.5, 20000],
        "escalation": [0.02, 0],
    }
)
HEADER = "name,population,sex,age,date_of_birth,pension,escalation,spouse_age,spouse_share\n"
GOOD = "Secret Name,FUND,M,70,,1000,,,\n"


def best_estimate(results, book, **options):
    return float(mt.value(results, book, paths=20, **options).best_estimate)


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "book.csv").write_bytes(text.encode(encoding))
    return tmp_path / "book.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "Country;Gender;Date of birth;Annual pension;Indexation\r\n"
            "fund;M;1950-01-01;1.234,5;2%\r\nFUND;F;19550101;20.000;\r\n",
            "utf-8-sig",
        ),
        (
            "Members at year end\n\nid\tpopulation\tsex\tDOB\tamount\tescalation\n"
            '1\tAvelonia pension fund\tmale\t1 Jan 1950\t"1,234.50"\t0.02\n'
            "2\tFUND\tf\t01/01/1955\t20000\t0",
            "utf-16",
        ),
        (
            "name,population,sex,age,pension,escalation,spouse_share\n"
            "Zo\xeb,FUND,M,70,1234.5,.02,0\n\nB,FUND,F,65,2e4,0,\n",
            "cp1252",
        ),
    ],
)
def test_the_same_book_in_other_formats(results, tmp_path, text, encoding):
    assert best_estimate(results, saved(tmp_path, text, encoding)) == pytest.approx(
        best_estimate(results, BOOK), rel=1e-12
    )


def test_workbooks_parquet_and_true_dates(results, tmp_path):
    born = BOOK.drop(columns="age").assign(date_of_birth=pd.to_datetime(["1950-01-01", "1955-01-01"]))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as workbook:
        pd.DataFrame({"note": ["a cover"]}).to_excel(workbook, sheet_name="Cover")
        born.to_excel(workbook, sheet_name="Pensioners", index=False)
    born.to_parquet(tmp_path / "book.parquet")
    with pytest.warns(mt.FitWarning, match=r"\[unused_book_sheets\] \(Cover\)"):
        assert best_estimate(results, tmp_path / "book.xlsx") == best_estimate(results, BOOK)
    assert (
        best_estimate(results, tmp_path / "book.parquet")
        == best_estimate(results, born)
        == best_estimate(results, BOOK)
    )
    with pd.ExcelWriter(tmp_path / "book.xlsx", mode="a", engine="openpyxl") as workbook:
        born[:1].to_excel(workbook, sheet_name="Deferred", index=False)
    with pytest.raises(mt.InputError, match="Pensioners, Deferred all hold members"):
        best_estimate(results, tmp_path / "book.xlsx")
    assert best_estimate(results, tmp_path / "book.xlsx", sheet="Deferred") == best_estimate(
        results, BOOK[:1]
    )


def test_the_order_of_a_date_is_the_users_to_give(results, tmp_path):
    book = saved(tmp_path, HEADER + "A,FUND,M,,01/07/1950,1,,,\n")
    exact = pd.DataFrame({"population": ["FUND"], "sex": "M", "age": 70, "pension": 1})
    for order, day in {"dmy": date(2020, 7, 1), "mdy": date(2020, 1, 7)}.items():
        assert best_estimate(results, book, dates=order, valuation_date=day) == best_estimate(
            results, exact, valuation_date=day
        )


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Secret Name,FUNDS,M,70,,1,,,", "Unknown population 'FUNDS'. Did you mean FUND"),
        ("Secret Name,,M,70,,1,,,", "population is missing"),
        ("Secret Name,FUND,X,70,,1,,,", "sex is not female or male"),
        ("Secret Name,FUND,total,70,,1,,,", "no forecast for the member's population, FUND total"),
        ("Secret Name,FUND,M,130,,1,,,", "age is impossible"),
        ("Secret Name,FUND,M,-1,,1,,,", "age is impossible"),
        ("Secret Name,FUND,M,30,,1,,,", "member is younger than 45"),
        ("Secret Name,FUND,M,,,1,,,", "age or date of birth is missing"),
        ("Secret Name,FUND,M,70,,-1,,,", "pension is negative"),
        ("Secret Name,FUND,M,70,,,,,", "pension is missing"),
        ("Secret Name,FUND,M,70,,lots,,,", "not a number"),
        ("Secret Name,FUND,M,,03/04/1951,1,,,", "could be read two ways"),
        ("Secret Name,FUND,M,,25/04/51,1,,,", "year of four digits"),
        ("Secret Name,FUND,M,,1951-02-30,1,,,", "not a date"),
        ("Secret Name,FUND,M,,2051-02-03,1,,,", "after the valuation date"),
        ("Secret Name,FUND,M,60,1951-02-03,1,,,", "disagree"),
        ("Secret Name,FUND,M,,04/25/1951,1,,,\nB,FUND,M,,25/04/1951,1,,,", "month first"),
        ("Secret Name,FUND,M,70,,1,#N/A,,", "spreadsheet's error"),
        ("Secret Name,FUND,M,70,,1,2,,", "0.02 for 2%"),
        ("Secret Name,FUND,M,70,,1,,68,", "no spouse_share"),
        ("Secret Name,FUND,M,70,,1,,,0.5", "needs a spouse_age"),
        ("Secret Name,FUND,M,70,,1,,68,50", "0.5 for 50%"),
        ("Secret Name,FUND,M,70,,1,,30,0.5", "spouse is younger than 45"),
        ("Secret Name,FUND,M,70,,1", "fewer cells"),
        ("Name, Secret,FUND,M,70,,1,,68,0.5", "more cells"),
        ("Name, Secret,FUND,M,70,,1,,,", "sex is not"),
    ],
)
def test_a_bad_row_is_refused_with_its_line_and_cause_and_is_not_quoted(results, tmp_path, row, cause):
    with pytest.raises(mt.InputError, match=f"line 4: .*{cause}") as caught:
        best_estimate(results, saved(tmp_path, f"{HEADER}{GOOD}\n{row}\n{GOOD}"))
    assert not any(part in str(caught.value) for part in ("Secret", "1951"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no members"),
        ("Secret,FUND,M,70,1\n", "no header"),
        ("population,sex\nFUND,M\n", "no column for age or date_of_birth, nor for pension"),
        ("sex,age,pension\nM,70,1\n", "no column for population"),
        ("population,sex,age,pension,amount\nFUND,M,70,1,2\n", "both 'pension' and 'amount'"),
        ("population;sex;age;pension\nFUND;M;70;1.500\n", "decimal mark"),
    ],
)
def test_a_bad_table_is_refused(results, tmp_path, text, message):
    with pytest.raises(mt.InputError, match=message):
        best_estimate(results, saved(tmp_path, text))


def test_what_is_left_out_or_assumed_is_a_note(results):
    book = BOOK.assign(section="North", spouse_age=60, spouse_pension=100)
    attrs = mt.value(results, book, paths=20).attrs
    details = {each.code: each.detail for each in attached_findings(attrs) if each.severity == "note"}
    assert details["unused_book_columns"] == "section" and details["assumed_spouse_sex"] == "2 of 2"
    assert "section" in attrs["notes"] and "other sex" in attrs["notes"]


@pytest.mark.parametrize(("interface", "advice"), [("python", 'dates="dmy"'), ("shell", "--dates dmy")])
def test_advice_is_in_the_callers_terms(results, tmp_path, interface, advice):
    with advising(interface), pytest.raises(mt.InputError, match=advice):
        best_estimate(results, saved(tmp_path, HEADER + "A,FUND,M,,01/07/1950,1,,,\n"))
