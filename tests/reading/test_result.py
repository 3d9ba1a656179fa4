"""The checks on a table's values: its redundant columns agree, and its rates are plausible."""

import numpy as np
import pytest

import mortality as mt
from tests.reading.life_tables import AGES, life_table, q_of, reported, rows_of, text_of
from tests.reading.test_check import printed

TABLE = life_table()


def dated(header, rows):
    return text_of("year,age," + header, *([2019, *row] for row in rows))


@pytest.mark.parametrize(
    ("header", "symbols"),
    [
        ("mx,qx,lx,dx,Lx,Tx,ex", "mqldLTe"),
        ("Qx,Lx,Dx,Ex", "qlde"),
        ("q(x),survivors,deaths,person-years,life expectancy", "qldLe"),
        ("survivors,deaths,person-years", "ldL"),
        ("lx", "l"),
        ("deaths,exposure", "dL"),
        ("deaths,rate", "dm"),
    ],
)
def test_a_life_table_gives_rates_and_no_counts(read_text, header, symbols):
    found = read_text(dated(header, rows_of(symbols)))
    assert q_of(found) == pytest.approx(TABLE["q"][65], rel=1e-3)
    assert found["deaths"].isnull().all() and found["exposure"].isnull().all()


def test_observed_counts_beside_a_life_table_are_kept(read_text):
    rows = [[*row, round(5e4 * TABLE["m"][age]), 50_000] for age, row in enumerate(rows_of("ql"))]
    found = read_text(dated("qx,lx,deaths,exposure", rows))
    assert found["deaths"].sel(age=65).item() == round(5e4 * TABLE["m"][65])
    assert "(qx, lx" in reported(found, "unused_columns")


@pytest.mark.parametrize("column", range(1, 6))
def test_one_wrong_cell_of_a_life_table_is_refused(read_text, column):
    rows = rows_of("mqlde")
    rows[70][column] = f"{float(rows[70][column]) * 1.3:.6g}"
    with pytest.raises(mt.InputError, match=r"line 7[12]: mx disagrees with .* at age (69|70) in 2019"):
        read_text(dated("mx,qx,lx,dx,ex", rows))


@pytest.mark.usefixtures("shell")
def test_a_rate_that_its_counts_contradict(read_text):
    text = dated("deaths,exposure,rate", [[60, 100, 10_000, 0.01], [61, 110, 10_000, 0.014]])
    with pytest.raises(
        mt.InputError, match=r"(?s)line 3: rate disagrees with deaths.*--label quantity:rate=skip"
    ):
        read_text(text)
    assert read_text(text, labels={"quantity": {"rate": "skip"}})["rate"].values.ravel().tolist() == [
        0.01,
        0.011,
    ]


@pytest.mark.parametrize(
    "places", [{"m": 3, "q": 3, "e": 1}, {"m": 5, "q": 4, "l": 1}, dict.fromkeys("mqlde", 9)]
)
def test_rounding_is_no_disagreement(read_text, places):
    assert read_text(dated("mx,qx,lx,dx,ex", rows_of("mqlde", places=places))).sizes["age"] == 101


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dated("lx", [[60, 500], [61, 520], [62, 400]]), "lx rises after age 60.*--column exposure=NAME"),
        (dated("lx,deaths", [[60, 500, 3], [61, 420, 4], [62, 400, 2]]), "lx disagrees with deaths"),
    ],
)
@pytest.mark.usefixtures("shell")
def test_lives_are_not_taken_for_survivors(read_text, text, message):
    with pytest.raises(mt.InputError, match=message):
        read_text(text)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (TABLE["m"], {"rates_per": 1000}),
        (TABLE["m"], {"rates_per": 100}),
        (1000 * TABLE["m"], {"rates_per": 100_000}),
        (TABLE["e"], {}),
        (TABLE["e"], {"rates_per": 1000}),
        (TABLE["l"], {"rates_per": 100_000}),
        (1 - TABLE["q"], {"quantity": "qx"}),
    ],
)
def test_rates_that_no_population_has(read_text, values, options):
    with pytest.raises(mt.InputError, match="no human population"):
        read_text(dated("rate", zip(AGES, values, strict=True)), **options)


def test_one_year_in_another_unit(read_text):
    years = {year: TABLE["m"] / (1000 if year == 2015 else 1) for year in range(2010, 2020)}
    with pytest.raises(mt.InputError, match=r"in 2015, .*no human population"):
        read_text(text_of("year,age,mx", *([y, age, m[age]] for y, m in years.items() for age in AGES)))


@pytest.mark.parametrize(("lives", "level"), [(3, 1), (40, 0.3), (1e6, 0.2), (1e6, 6)])
def test_tiny_select_and_frail_populations_are_plausible(read_text, lives, level):
    deaths = np.random.default_rng(0).poisson(lives * level * TABLE["m"][20:95], (60, 75))
    rows = ([1960 + t, 20 + x, deaths[t, x], lives] for t, x in np.ndindex(deaths.shape))
    assert read_text(text_of("year,age,deaths,exposure", *rows))["deaths"].sum() == deaths.sum()


def test_check_shows_the_columns_and_the_life_expectancy(read_text):
    others = [f"note{letter}" for letter in "abcdefgh"]
    rows = [[*row, *"-" * len(others)] for row in rows_of("qlL")]
    text = printed(read_text(dated(",".join(["q(x),l(x),L(x)", *others]), rows)))
    assert "year = year; age = age; qx = q(x); checked against = l(x)" in text
    assert f"e0 {TABLE['e'][0]:.1f}, e65 {TABLE['e'][65]:.1f}" in text
    assert f"(L(x), {', '.join(others)})" in text


@pytest.mark.parametrize("symbol", "dlL")
def test_a_life_tables_column_alone_is_no_deaths(read_text, symbol):
    rows = rows_of(symbol)
    if symbol == "d":
        rows[-1][1] = round(TABLE["l"][-1])
    with pytest.raises(mt.InputError, match="count no people"):
        read_text(dated("deaths", rows))


def test_the_last_life_expectancy_gives_the_open_groups_rate(read_text):
    rows = [*rows_of("qe")[:90], [90, 1, f"{TABLE['e'][90]:.2f}"]]
    found = read_text(dated("qx,life expectancy", rows))["rate"]
    assert mt.life_table(found)["ex"].sel(age=[65, 90]).values.ravel() == pytest.approx(
        TABLE["e"][[65, 90]], abs=0.01
    )


@pytest.mark.parametrize("last", [109, 110, 119])
def test_the_last_q_gives_a_like_rate_at_any_age(read_text, last):
    rate = read_text(dated("qx", ([age, 0.3 + age / 1000] for age in range(85, last + 1))))[
        "rate"
    ].values.ravel()
    assert rate[-1] == pytest.approx(rate[-2], rel=0.05)


def test_two_life_tables_in_one_are_duplicates_and_no_disagreement(read_text):
    with pytest.raises(mt.InputError, match="Duplicate cells"):
        read_text(dated("qx,lx", rows_of("ql") + rows_of("ql", 1.5)))


def test_a_column_without_a_heading_is_named_by_its_place(read_text):
    rows = ([2019, age, "checked", f"{q:.6f}", ""] for age, q in enumerate(TABLE["q"]))
    assert "(column 3)" in reported(read_text(text_of("year,age,,qx,", *rows)), "unused_columns")


def test_a_cut_within_a_number_written_in_full(read_text):
    rows = [[age, 100, 1e4 / 7 / (age + 1) ** 0.51 + 1e4] for age in range(40, 90)]
    whole = dated("deaths,exposure", rows).rstrip()
    assert read_text(whole)["exposure"].values.ravel()[-1] == rows[-1][-1]
    with pytest.raises(mt.InputError, match="cut off"):
        read_text(whole[: whole.rindex(".") - 1])
    closed = dated("qx", [*zip(AGES, TABLE["q"], strict=True), (101, 1)]).rstrip()
    assert read_text(closed).sizes["age"] == 102
