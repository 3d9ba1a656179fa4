"""No word of a heading is dropped silently, and no advice is given that was not tried."""

import io
import random
import subprocess
import zipfile

import numpy as np
import openpyxl
import pytest

import mortality as mt
from mortality.reading import limits
from mortality_flows.cli.flags import as_settings
from tests.reading.life_tables import AGES, life_table, offered, reported, rows_of, save_workbook, text_of

LEVELS = {"female": 0.8, "male": 1.3}
RATE = life_table()["m"]
QUALIFIERS = ["lapse", "fertility", "expected", "spouse", "at entry", "smoker", "projected", "zorbed", "net"]
FORMS = [
    "{word} {name}",
    "{name} {word}",
    "{name} ({word})",
    "{name} [{word}]",
    "{word}_{name}",
    "{word}.{name}",
]
# By quantity: a heading with a unit, and the factor by which the numbers under it are written.
UNITS = {
    "age": [("{} (months)", 12), ("{} in months", 12), ("{} (years)", 1)],
    "deaths": [("{} (thousands)", 1e-3), ("{} in 1000", 1e-3), ("{} ('000)", 1e-3)],
    "exposure": [
        ("{} (months)", 12),
        ("{} in months", 12),
        ("{} (millions)", 1e-6),
        ("{} in thousands", 1e-3),
    ],
    "rate": [("{} (%)", 100), ("{} per 1,000", 1e3), ("{} ‰", 1e3), ("{} per 100 000", 1e5)],
}
UNITS["qx"] = UNITS["rate"]
HEADINGS = {"rate": ["rate", "mx", "Death rate (mx)"], "qx": ["qx", "Probability of death (qx)"]}


def made_table(rng):
    """The columns of a sound table of both sexes, by role, with the headings and the true (sex, age) rates."""
    level = rng.uniform(0.7, 1.5)
    tables = [life_table(level * each) for each in LEVELS.values()]
    rate, q, exposure = (np.concatenate([table[s] for table in tables]) for s in "mqL")
    exposure = exposure * np.tile(3 + np.cos(AGES / 9), 2)
    numbers = {"deaths": rate * exposure, "exposure": exposure, "rate": rate, "qx": q}
    columns = {
        "sex": np.repeat([*LEVELS], AGES.size),
        "year": np.full(rate.size, 2019),
        "age": np.tile(AGES, 2),
    }
    columns |= {name: numbers[name] for name in rng.choice([("deaths", "exposure"), ("rate",), ("qx",)])}
    return columns, {role: rng.choice(HEADINGS.get(role, [role])) for role in columns}, rate.reshape(2, -1)


def written(columns, headings):
    return text_of([headings[role] for role in columns], *zip(*columns.values(), strict=True), delimiter="\t")


def assert_right(panel, rate):
    found = panel["rate"].sel(sex=[*LEVELS], year=2019).squeeze("country")
    np.testing.assert_allclose(found[:, 1:99], rate[:, 1:99], rtol=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_a_unit_is_applied(read_text, seed):
    rng = random.Random(seed)
    columns, headings, rate = made_table(rng)
    role = rng.choice(sorted(columns.keys() & UNITS.keys()))
    form, factor = rng.choice(UNITS[role])
    headings[role] = form.format(role)
    columns[role] = columns[role] * factor
    try:
        panel = read_text(written(columns, headings))
    except mt.InputError as error:
        [options] = offered(error)
        panel = read_text(written(columns, headings), **options)
    assert_right(panel, rate)
    assert factor == 1 or reported(panel, "converted_unit")


@pytest.mark.parametrize("seed", range(120))
def test_a_qualifier_is_never_dropped_silently(read_text, seed):
    rng = random.Random(seed)
    columns, headings, rate = made_table(rng)
    role = rng.choice([role for role in columns if role != "sex"])
    headings[role] = rng.choice(FORMS).format(word=rng.choice(QUALIFIERS), name=headings[role])
    text = written(columns, headings)
    try:
        panel = read_text(text)
    except mt.InputError as error:
        assert headings[role][:40] in str(error)
        for options in offered(error):
            assert_right(read_text(text, **options), rate)
    else:
        assert panel["rate"].isnull().all() and headings[role] in reported(panel, "unused_columns")


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.usefixtures("either_interface")
def test_advice_gives_the_right_value(read_text, seed):
    """Under a heading that says nothing, m and q both pass. The error must then offer both, and say so."""
    rng = random.Random(seed)
    columns, headings, rate = made_table(rng)
    faults = rng.sample(["codes", "age", "year", "unit", "names"], rng.randint(1, 3))
    if "codes" in faults:
        columns["sex"] = np.repeat(rng.sample("0129", 2), AGES.size)
    if "age" in faults:
        headings["age"] = "vanus"
    if "year" in faults:
        del columns["year"]
    for role in columns.keys() & {"rate", "qx"} if "unit" in faults else ():
        columns[role] = columns[role] * rng.choice([1e3, 1e5])
    if "names" in faults:
        headings |= {"deaths": "surmad", "exposure": "elud", "rate": "kordaja", "qx": "kordaja"}
    if faults == ["unit"] and "deaths" in columns:
        del columns["year"]
    text = written(columns, headings)
    with pytest.raises(mt.InputError) as caught:
        read_text(text)
    offers = offered(caught.value)
    if len(offers) > 1:
        assert "rate" in columns or "qx" in columns, caught.value
        assert len(offers) == 2 and "cannot tell" in str(caught.value)
        offers = [
            options for options in offers if options["columns"].keys() & columns.keys() & {"rate", "qx"}
        ]
    assert offers or {"age", "year", "names"} <= {*faults}  # then nothing marks the header
    for options in offers:
        assert_right(read_text(text, **options), rate)
        assert "gives a life expectancy at age 0" in str(caught.value)


def dated(heading, *columns):
    return text_of(heading, *([2019, *row] for row in zip(AGES, *columns, strict=True)))


def test_other_columns_confirm_a_heading(read_text):
    with pytest.raises(mt.InputError, match="'zorbed' is not understood"):
        read_text(text_of("age,Zorbed (qx)", *rows_of("q")), year=2019)
    panel = read_text(text_of("age,Zorbed (qx),lx", *rows_of("ql")), year=2019)
    assert panel["rate"].sel(age=65).item() == pytest.approx(RATE[65], rel=1e-3)


@pytest.mark.parametrize("heading", ["Âge atteint dans l'année", "Age (on 31 December)", "Age reached"])
def test_age_reached_is_refused_except_for_a_population(read_text, heading):
    with pytest.raises(mt.InputError, match="age reached in the year"):
        read_text(dated(f"year,{heading},mx", RATE), columns={"age": heading})
    panel = read_text(dated(f"year,{heading},population", 500 - AGES), columns={"age": heading})
    assert panel["exposure"].sel(age=65).item() == 435


def test_age_nearest_birthday_is_not_offered_as_age_last_birthday(read_text):
    with pytest.raises(mt.InputError, match="'nearest' is not understood") as caught:
        read_text(dated("year,Age (nearest birthday),mx", RATE))
    assert not offered(caught.value)


def test_what_stands_above_the_headings_is_reported(read_text):
    panel = read_text("By age nearest birthday\n,,Smokers\n" + dated("year,age,mx", RATE))
    assert reported(panel, "other_age_definition") and "(Smokers)" in reported(panel, "unread_heading")


def test_an_unstated_unit_of_exposure_is_offered(read_text):
    text = dated("year,age,deaths,exposure", 7000 * RATE, 7 + 0 * RATE)
    with pytest.raises(mt.InputError, match="deaths exceed the exposure") as caught:
        read_text(text)
    [options] = offered(caught.value)
    np.testing.assert_allclose(read_text(text, **options)["rate"].values.ravel(), RATE)


def test_ages_in_months_must_be_whole_years(read_text):
    with pytest.raises(mt.InputError, match="'6 months' is not an age"):
        read_text("year,age (months),deaths\n2019,0,5\n2019,6,2\n2019,12,1\n")


@pytest.mark.parametrize("numbers", [0.1 - AGES / 2000, life_table()["d"]], ids=["lapses", "deaths"])
def test_numbers_of_another_shape_are_not_offered_as_rates(read_text, numbers):
    with pytest.raises(mt.InputError, match="among year, age, zorb") as caught:
        read_text(dated("year,age,zorb", numbers))
    assert not offered(caught.value)


def test_other_words_of_a_title_are_reported_and_other_rates_refused(read_text):
    panel = read_text(text_of("Cancer death rates", "age,2019", *rows_of("m")))
    assert "cancer" in reported(panel, "assumed_quantity")
    with pytest.raises(mt.InputError, match="'lapse' is not understood"):
        read_text(text_of("Lapse rates", "age,2019", *zip(AGES, 0.05 - AGES / 5000, strict=True)))
    ages = np.arange(15, 50)
    births = zip(ages, 0.001 + 0.1 * np.exp(-(((ages - 29) / 7) ** 2)), strict=True)
    with pytest.raises(mt.InputError, match="as fertility does"):
        read_text(text_of("age,rate", *births), year=2019)


@pytest.mark.parametrize("ratio", [1.0, 1.05])
def test_no_sex_is_suggested_without_evidence(read_text, ratio):
    rows = ([code, *row] for code, level in ((1, ratio), (2, 1)) for row in rows_of("m", level))
    with pytest.raises(mt.InputError, match="'1' is not a sex") as caught:
        read_text(text_of("sex,age,mx", *rows), year=2019)
    assert not offered(caught.value) and '"male"' not in str(caught.value)


def test_trials_are_bounded(read_text, monkeypatch):
    monkeypatch.setattr(limits, "ADVICE_READS", 0)
    with pytest.raises(mt.InputError, match="Not all the possible options were tried") as caught:
        read_text(dated("year,age,zorb", RATE))
    assert not offered(caught.value)


def test_the_more_precise_form_is_read(read_text):
    panel = read_text(text_of("age,mx,lx", *rows_of("ml", places={"m": 3})), year=2019)
    np.testing.assert_allclose(panel["rate"].values.ravel(), RATE, rtol=0.04)
    assert "lx instead of mx" in reported(panel, "more_precise_column")


def test_an_open_groups_expectancy_overrides_its_crude_rate(read_text):
    rows = [*rows_of("me")[:85], ["85+", 0.1, f"{life_table()['e'][85]:.2f}"]]
    panel = read_text(text_of("age,mx,ex", *rows), year=2019)
    assert 1 / panel["rate"].sel(age=85).item() == pytest.approx(life_table()["e"][85], abs=0.01)
    assert reported(panel, "open_rate_from_expectancy")


@pytest.mark.parametrize("corner", ["", "Age"])
def test_years_over_sexes(read_text, corner):
    text = text_of("Deaths", ",2018,,2019,", f"{corner},Male,Female,Male,Female", "60,1,2,3,4", "61,5,6,7,8")
    assert read_text(text)["deaths"].sel(sex="female", age=61).values.ravel().tolist() == [6, 8]


def test_a_label_reaches_a_heading_over_several_columns(read_text):
    text = text_of(",Men,,Women,,Kokku,", "age" + ",deaths,exposure" * 3, "60,3,100,1,100,4,200")
    with pytest.raises(mt.InputError, match="'Kokku' is not a sex"):
        read_text(text, year=2019)
    for label, rates in (("total", [0.01, 0.03, 0.02]), ("skip", [0.01, 0.03])):
        panel = read_text(text, year=2019, labels={"sex": {"Kokku": label}})
        assert panel["rate"].values.ravel().tolist() == rates


def test_several_names_for_one_role(tmp_path, read_text):
    sheets = {
        year: [["age", name, "exposure"], [60, 2, 100]] for year, name in (("2018", "a"), ("2019", "b"))
    }
    options = as_settings({"column": ["deaths=a", "deaths=b"]})["read"]
    assert mt.read(save_workbook(tmp_path / "a.xlsx", sheets), **options)["deaths"].sum() == 4
    with pytest.raises(mt.InputError, match="a and b are both"):
        read_text("year,age,a,b\n2019,60,1,2\n", **options)


def percent_workbook(path, heading):
    book = openpyxl.Workbook()
    book.active.append(["year", "age", heading])
    book.active.append([2019, 60, 0.012])
    book.active["C2"].number_format = "0.0%"
    book.save(path)
    return path


def test_percent_in_both_heading_and_cell_is_applied_once(tmp_path, read_text):
    assert mt.read(percent_workbook(tmp_path / "a.xlsx", "rate (%)"))["rate"].item() == pytest.approx(0.012)
    assert read_text("year,age,rate (%)\n2019,60,1.2%\n")["rate"].item() == pytest.approx(0.012)
    with pytest.raises(mt.InputError, match="not that of a count"):
        mt.read(percent_workbook(tmp_path / "b.xlsx", "deaths"))


@pytest.mark.parametrize("title", ["Functions at 2.5 percent interest", "Valued at 3%"])
def test_a_percentage_in_a_title_is_not_a_unit(read_text, title):
    assert read_text(f"{title}\nyear,age,mx\n2019,60,0.01\n")["rate"].item() == 0.01


def test_strict_open_xml(tmp_path):
    usual = percent_workbook(tmp_path / "a.xlsx", "rate (%)").read_bytes()
    with zipfile.ZipFile(io.BytesIO(usual)) as source, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as strict:
        for part in source.namelist():
            xml = source.read(part).decode()
            for space in ("spreadsheetml", "officeDocument", "drawingml"):
                xml = xml.replace(f"schemas.openxmlformats.org/{space}/2006", f"purl.oclc.org/ooxml/{space}")
            strict.writestr(part, xml)
    assert mt.read(tmp_path / "b.xlsx")["rate"].item() == pytest.approx(0.012)


def test_a_time_limit_does_not_call_the_file_damaged(read_text, monkeypatch):
    def slow(command, **arguments):
        raise subprocess.TimeoutExpired(command, 1)

    monkeypatch.setattr(subprocess, "run", slow)
    with pytest.raises(mt.InputError, match="machine may be busy") as caught:
        read_text(b"\xd0\xcf\x11\xe0", "a.xls")
    assert "damaged" not in str(caught.value).replace("call_the_file_damaged", "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("year,age,age,n\n2019,60,61,5\n", "two columns"),
        ("Cohort life table\nage,2019\n60,5\n", "cohort data"),
    ],
)
def test_a_refused_file_is_not_called_unknown(tmp_path, read_files, text, cause):
    files = {"a.csv": "year,age,deaths\n2019,60,5\n", "b.csv": text}
    with pytest.raises(mt.InputError, match=cause):
        read_files(files, quantity={"b.csv": "exposure"})
    with pytest.raises(mt.InputError, match=cause):
        mt.read(*(tmp_path / "download" / name for name in files), quantity={"b.csv": "exposure"})
