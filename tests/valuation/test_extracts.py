"""Member lists and curves as administrators and banks export them."""

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook, load_workbook

import mortality as mt
from mortality.messages.advice import advising
from tests.valuation import reading

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

PLAIN = "sex,dob,pension\nM,1958-03-27,12000\nF,1950-11-02,8400\n"
SPOT = "term,rate\n0.5,0.01\n1,0.02\n10,0.03\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def with_column(heading, first, second):
    return "".join(
        f"{line},{cell}\n" for line, cell in zip(PLAIN.split(), (heading, first, second), strict=True)
    )


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ('sex,dob,pension\nM,1958-03-27,"£12,000.00"\nF,1950-11-02,"£ 8,400"\n', ""),
        ("sex;dob;pension\nM;27.03.1958;12.000,00 €\nF;02.11.1950;8.400 EUR\n", "assumed_date_order"),
        ("sex,dob,pension\nM,3/27/1958 12:00:00 AM,12000\nF,11/2/1950 0:00,8400\n", "assumed_date_order"),
        ('sex,dob,pension\nM,27MAR1958:00:00:00,12000\nF,"Nov 2, 1950",8400\n', ""),
        ("Sex (M/F),DOB (dd/mm/yyyy),Pension p.a.\nM,27/03/1958,12000\nF,02/11/1950,8400\n", ""),
        ("sex,dob,pension\nM,21271,12000\nF,18569.5,8400\n", "serial_dates"),
        (f"{PLAIN}Total,,20400\n", "totals_row"),
        (f"{PLAIN},,20400\n", "totals_row"),
        (with_column("Valuation date", "2025-12-31", "2024-12-31"), "other_book_date"),
        (f"{PLAIN}Total,,30400\n", "totals_row total_disagrees"),
        ("Amounts in £000\nsex,dob,pension\nM,1958-03-27,12\nF,1950-11-02,8.4\n", "applied_unit"),
        ("Pensions (monthly)\nsex,dob,pension\nM,1958-03-27,1000\nF,1950-11-02,700\n", "applied_unit"),
        ("sex,dob,pension\n,,per month\nM,1958-03-27,1000\nF,1950-11-02,700\n", "applied_unit"),
        (",,Monthly\nsex,dob,pension\nM,1958-03-27,1000\nF,1950-11-02,700\n", "applied_unit"),
        (f"Acme 401(k) plan: assets of $5 million\nDate,2025-12-31\n{PLAIN}", ""),
        (f"Acme Pension Scheme\nFrequency,Monthly\n{PLAIN}", "unit_in_title"),
        (with_column("Member no.", 1041, 77), ""),
        (with_column("Surname", "Dead", "Young"), ""),
        (with_column("Policy number", "A1", "a1"), "repeated_members"),
        (with_column("Date joined", "1980-01-01", "1975-06-01"), "unused_book_columns"),
        (with_column("Scheme ID", 7, 7), "unused_book_columns"),
        (with_column("Currency", "GBP", "GBP"), "unused_book_columns"),
        (with_column("Frequency", "Annual", "Yearly"), ""),
        (with_column("Date of death", "2026-02-01", "9999-12-31"), "later_deaths"),
        (with_column("Status", "Pensioner", "Widow") + "M,,,Deceased\n", "members_left_out"),
    ],
)
def test_the_same_members(saved, text, codes):
    found, found_codes = reading.book(saved(text))
    np.testing.assert_allclose(found, reading.book(saved(PLAIN))[0])
    assert found_codes - {"unused_book_lines"} == set(codes.split())


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("Pensioenleeftijd", 67, 68),
        ("Ingangsdatum", "01-04-2025", ""),
        ("Toeslag", "1.5%", ""),
        ("Zulage", 1200, 350),
        ("Zahlweise", "monatlich", "jährlich"),
        ("Etat", "Retraité", "Décédé"),
        ("Section", "Pensioner", "Deferred"),
        ("Remarks", "", "died in May"),
        ("Verstorben", "ja", "nein"),
        ("Valuta", "EUR", "CHF"),
        ("Basis", "RPI", "Fixed"),
        ("Guarantee", "five", "ten"),
        ("", 65, 67),
    ],
)
def test_a_column_that_may_decide_the_value_stops_it_until_it_is_ignored(saved, heading, first, second):
    path = saved(with_column(heading, first, second))
    name = heading or "column 4"
    with pytest.raises(mt.InputError, match=f"The column '{name}' is not used, but") as caught:
        reading.book(path)
    assert not reading.offers(caught.value)
    np.testing.assert_array_equal(reading.book(path, ignore=[name])[0], reading.book(saved(PLAIN))[0])


@pytest.mark.parametrize(
    ("text", "options", "same"),
    [
        (
            "Geslacht;Geboortedatum;Maandpensioen\nM;1958-03-27;1000\nV;1950-11-02;700\nX;;\n",
            {
                "columns": {"sex": "geslacht", "date_of_birth": "Geboortedatum", "pension": "Maandpensioen"},
                "labels": {"sex": {"V": "female", "X": "skip"}},
            },
            PLAIN,
        ),
        (
            with_column("Indexation %", "CPI", 3),
            {"labels": {"escalation": {"CPI": "2.5%"}}},
            with_column("escalation", 0.025, 0.03),
        ),
        (with_column("Indexation %", 0.025, 0.03), {}, with_column("escalation", 0.025, 0.03)),
        ("sex,Age last birthday,pension\nM,70,1\n", {}, "sex,age,pension\nM,70.5,1\n"),
        ("sex,age,pension,NRD\nM,60,1,2030-12-31\n", {}, "sex,age,pension,start_age\nM,60,1,65\n"),
        ("sex,age,pension,NRA,status\nM,60,1,65,Retired\n", {}, "sex,age,pension\nM,60,1\n"),
        (
            "sex,age,pension,spouse age,spouse pension\nM,70,800,68,50%\nM,70,800,68,300\n",
            {},
            "sex,age,pension,spouse age,spouse pension\nM,70,800,68,400\nM,70,800,68,300\n",
        ),
    ],
)
def test_a_book_equals_its_plain_form(saved, text, options, same):
    np.testing.assert_allclose(reading.book(saved(text), **options)[0], reading.book(saved(same))[0])


def test_a_cell_that_is_formatted_as_percent_is_a_share(tmp_path, saved):
    workbook = Workbook()
    workbook.active.append(["Sex", "Age", "Pension", "Spouse age", "Spouse's pension", "Escalation (%)"])
    workbook.active.append(["M", 70, 800, 68, 0.5, 0.02])
    for cell in ("E2", "F2"):
        workbook.active[cell].number_format = "0%"
    workbook.save(tmp_path / "book.xlsx")
    same = saved("sex,age,pension,spouse_age,spouse_pension,escalation\nM,70,800,68,400,0.02\n")
    found, codes = reading.book(tmp_path / "book.xlsx")
    np.testing.assert_allclose(found, reading.book(same)[0])
    assert "unit_not_applied" not in codes


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("sex,dob,amount,frequency\nM,1958-03-27,1000,Monthly\nF,1950-11-02,2100,Quarterly\n", PLAIN),
        (with_column("frequency", "Monthly", "Monthly").replace("pension", "annual pension"), PLAIN),
        (with_column("escalation", 2, 3), with_column("escalation", 0.02, 0.03)),
        (
            "sex,age,pension,spouse age,spouse pension\nM,70,8000,68,50\n",
            "sex,age,pension,spouse age,spouse pension\nM,70,8000,68,4000\n",
        ),
    ],
)
def test_the_one_offer_gives_the_right_members(saved, text, same):
    with pytest.raises(mt.InputError) as caught:
        reading.book(saved(text))
    (options,) = reading.offers(caught.value)
    np.testing.assert_allclose(reading.book(saved(text), **options)[0], reading.book(saved(same))[0])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLAIN.replace("M,", "1,").replace("F,", "2,"), {}, "labels include '1', '2'"),
        (PLAIN.replace("F,", "H,"), {"labels": {"sex": {"H": "male"}}}, "so M may not"),
        (f"{PLAIN},,500\n", {}, "line 4: the sex is missing"),
        (with_column("DOD", "1900-01-01", ""), {}, "line 2: .* a century ago"),
        (with_column("NRD", "1900-01-01", ""), {}, "line 2: the start_date is not at an age"),
        (PLAIN.replace("F,", "Secret,"), {}, "line 3: the sex"),
        (PLAIN.replace("8400", "Secret"), {}, "line 3: the pension is not a number"),
        (PLAIN.replace("12000", "£12000").replace("8400", "€8400"), {}, "line 3: .* another currency"),
        (
            PLAIN.replace("pension", "pension (%)"),
            {"columns": {"pension": "pension (%)"}},
            "cannot have the unit",
        ),
        (PLAIN.replace("pension", "pension at leaving"), {}, "also says 'at leaving'"),
        (PLAIN.replace("pension", "final pension").replace("8400", "-1"), {}, "also says 'final'"),
        (PLAIN.replace("1958-03-27", "1958"), {}, "line 2: .* not a date"),
        (f"Monthly pension payroll\n{PLAIN}", {}, "line 1: this line names a unit"),
        (with_column("frequency", "Monthly", "Annual"), {}, "yearly or one payment"),
        (with_column("status", "Deferred", "Retired"), {}, "line 2: .* has no start_age"),
        (with_column("status", "Active", "Retired"), {}, "line 2: the status is not known"),
        ("sex,age,pension,spouse age,reversion,status\nM,70,1,68,0.5,Dead\n", {}, "row of their own"),
        (PLAIN, {"columns": {"pension": "pensoin"}}, "Did you mean pension"),
        (PLAIN, {"columns": {"pay": "pension"}}, "Unknown role 'pay'"),
        (PLAIN, {"ignore": ["NRA"]}, "Unknown column to ignore 'NRA'"),
        (PLAIN, {"labels": {"sex": {"V": "female"}}}, "label 'V' is not in the column"),
        (PLAIN, {"labels": {"status": {"V": "skip"}}}, "no column with that role"),
    ],
)
def test_a_refusal_names_the_cause_guesses_nothing_and_quotes_nobody(saved, text, options, message):
    with pytest.raises(mt.InputError, match=message) as caught:
        reading.book(saved(text), **options)
    assert not reading.offers(caught.value) and "Secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Tenor,Zero rate\n6M,1%\n1Y,2%\n10 years,3%\n", {}),
        ("Terms in months; rates in %\nTerm,Rate\n6,1\n12,2\n120,3\n", {}),
        ("As at,31 December\nTerm,Rate\nmonths,bp\n6,100\n12,200\n120,300\n", {}),
        (f"t,DF\n0,1\n0.5,{1.01**-0.5}\n1,{1 / 1.02}\n10,{1.03**-10}\n", {}),
        ("term,discount factor,spot\n0.5,1.00,0.01000\n1,0.98,0.02000\n10,0.74,0.03000001\n", {}),
        (f"t,rate (continuous)\n0.5,{np.log(1.01)}\n1,{np.log(1.02)}\n10,{np.log(1.03)}\n", {}),
        ("term,base,up\n0.5,0.01,1\n1,0.02,1\n10,0.03,1\n", {"columns": {"spot": "base"}, "ignore": ["up"]}),
        (
            "term,rate\n0.5,0.01\n1,0.02\nLong,0.03\nUFR,0.04\n",
            {"labels": {"term": {"Long": "10Y", "UFR": "skip"}}},
        ),
    ],
)
def test_the_same_curve(saved, text, options):
    np.testing.assert_allclose(
        reading.curve(saved(text), **options)[0], reading.curve(saved(SPOT))[0], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("text", "message", "role"),
    [
        ("Forward curve\nterm,rate\n1,0.01\n2,0.02\n", "speaks of forward rates", "forward"),
        ("term,rate\n1,0.98\n10,0.7\n", "line 2: a spot rate is from", "discount_factor"),
        ("term,rate\n1,2.2\n10,3\n", "line 2: a spot rate is from", "spot"),
        ("term,par yield\n1,0.01\n2,0.02\n", "also says 'par'", None),
        ("term,monthly rate\n1,0.01\n2,0.02\n", "cannot have the unit", None),
        ("term,forward\n0,0.01\n1,0.02\n", "cannot be 0", None),
        ("term,spot,forward\n1,0.0101,0.0301\n2,0.0202,0.0502\n", "different curves", None),
    ],
)
def test_a_curve_in_doubt_is_refused(saved, text, message, role):
    with pytest.raises(mt.InputError, match=message) as caught:
        reading.curve(saved(text))
    assert reading.offers(caught.value) == ([{"columns": {role: "rate"}}] if role else [])


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("term,rate\n1,0.2\n10,0.45\n", "unlikely_curve"),
        ("term,rate\n1,0.02%\n10,0.03%\n", "unlikely_curve"),
        ("term,rate\n12,0.02\n24,0.02\n120,0.03\n", "unlikely_curve"),
        ("Aika,Korko\n1,0.02\n10,0.03\n", "assumed_curve_column"),
    ],
)
def test_a_doubtful_curve_has_a_warning(saved, text, code):
    assert reading.curve(saved(text))[1] == {code}


def test_findings_reach_the_attributes_the_warning_and_both_files(results, tmp_path):
    book = pd.DataFrame({"id": "A7", "population": "AVE", "sex": "M", "age": [46, 70], "pension": 1})
    with pytest.warns(mt.FitWarning) as caught:
        valued = mt.value(results, book, pd.Series({1: 0.2, 90: 0.3}), paths=20, to=tmp_path / "out.xlsx")
    sheet = str(list(load_workbook(tmp_path / "out.xlsx")["findings"].values))
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    for text in (valued.attrs["findings"], str(caught[0].message), sheet, page):
        assert all(code in text for code in ("repeated_members", "young_in_payment", "unlikely_curve"))


def test_the_options_serve_the_book_and_the_curve_together(results, saved):
    book = saved("population,sex,age,final pension,NRA\nAVE,M,60,1,65\n", "book.csv")
    curve = saved("term,base,up\n1,0.03,0.04\n90,0.03,0.04\n")
    options = {"columns": {"spot": "base"}, "ignore": ["up", "NRA"], "paths": 20}
    advice = "give --column spot=base --column 'pension=final pension'"
    with advising("shell"), pytest.raises(mt.InputError, match=advice):
        mt.value(results, book, curve, **options)
    options["columns"]["pension"] = "final pension"
    plain = pd.DataFrame({"population": ["AVE"], "sex": "M", "age": 60, "pension": 1})
    expected = float(mt.value(results, plain, 0.03, paths=20).best_estimate)
    assert mt.value(results, book, curve, **options).best_estimate == pytest.approx(expected)
    table = mt.life_table(results["observed"]["rate"].sel(country="AVE", sex="male", year=2010))
    found = mt.annuity(table, 65, curve, columns={"spot": "base"}, ignore=["up"])
    assert found == pytest.approx(float(mt.annuity(table, 65, 0.03)))
    with pytest.raises(mt.InputError, match="Unknown column to ignore 'NRA'"):
        mt.annuity(table, 65, 0.03, ignore=["NRA"])


@pytest.mark.parametrize(
    "name",
    ["currency", "dates_with_times", "serial_dates", "pension_pa", "amount_and_frequency", "sex_codes"],
)
def test_the_field_books_that_equal_the_clean_one(real_data, name):
    options = {
        "amount_and_frequency": {"columns": {"frequency": "frequency"}},
        "sex_codes": {"labels": {"sex": {1: "male", 2: "female"}}},
    }
    folder = real_data / "field/members"
    found, _ = reading.book(folder / f"{name}.csv", **options.get(name, {}))
    np.testing.assert_array_equal(found, reading.book(folder / "clean.csv")[0])
