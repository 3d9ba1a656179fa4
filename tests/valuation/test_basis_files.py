"""Base tables and scales in the forms that users have them, and with the mistakes that they make."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mortality as mt
from tests.valuation.tables import (
    AGES,
    PAIR,
    SCALE,
    TABLE,
    Q,
    by_payment,
    codes,
    on_basis,
    table_element,
    xtbml,
)

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

LONG_SCALE = SCALE.rename_axis(columns="year").stack().rename("improvement").reset_index()
SELECT = pd.DataFrame({1: Q.male * 0.5, 2: Q.male * 0.8})


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(float(on_basis().best_estimate), rel=1e-9)


@pytest.fixture
def by_sex(tmp_path):
    return {sex: xtbml(tmp_path / f"{i}.xml", Q[sex], title=f"Invented {sex}") for i, sex in enumerate(Q)}


def test_every_form_of_a_base_table_gives_one_value(tmp_path, by_sex, expected):
    Q.add_prefix("qx_").to_excel(tmp_path / "wide.xlsx")
    TABLE.to_csv(tmp_path / "long.csv", sep=";", decimal=",", index=False)
    both = xtbml(tmp_path / "both.xml", *(table_element(Q[sex], description=sex) for sex in Q))
    years = pd.concat([TABLE.assign(year=2012), TABLE.assign(year=2013, qx=TABLE.qx**1.01)])
    series = {sex: Q[sex].rename("qx").rename_axis(None) for sex in Q}
    for table in (by_sex, both, tmp_path / "wide.xlsx", tmp_path / "long.csv", years, mt.read(years), series):
        assert on_basis(base_table=table).best_estimate == expected
    assert "Invented male (1.xml, SHA-256 " in on_basis(base_table=by_sex).attrs["base_table"]


def test_a_table_per_thousand_needs_its_unit(tmp_path, expected):
    in_xml = {sex: xtbml(tmp_path / f"{sex}.xml", 1000 * Q[sex]) for sex in Q}
    for table in (TABLE.assign(qx=1000 * TABLE.qx), in_xml):
        with pytest.raises(mt.InputError, match=r'base_options={"rates_per": 1000}'):
            on_basis(base_table=table)
        assert on_basis(base_table=table, base_options={"rates_per": 1000}).best_estimate == expected


def test_a_table_serves_the_other_sex_only_on_request(by_sex):
    with pytest.raises(mt.InputError, match="sexes may be swapped"):
        on_basis(base_table={"female": by_sex["male"], "male": by_sex["female"]})
    with pytest.raises(mt.InputError, match=r'only for males.*"both"'):
        on_basis(base_table=by_sex["male"])
    as_men = float(on_basis(PAIR.assign(sex="M")).best_estimate)
    unnamed = Q.male.rename("qx")
    for table in ({"both": by_sex["male"]}, dict.fromkeys("FM", by_sex["male"]), unnamed):
        assert on_basis(base_table=table).best_estimate == pytest.approx(as_men)
    assert "table_for_both_sexes" in codes(on_basis(base_table=unnamed, improvements=0.01))
    assert "sexes_look_swapped" in codes(
        on_basis(base_table={"female": unnamed, "male": Q.female.rename("qx")})
    )


def test_a_select_table_gives_its_ultimate_part_on_request(tmp_path):
    in_xml = xtbml(tmp_path / "select.xml", table_element(SELECT, "Duration"), Q.male)
    in_columns = SELECT.add_prefix("Duration ").assign(**{"Durations 3+": Q.male})
    ultimate = float(on_basis(PAIR.assign(sex="M")).best_estimate)
    for table in (in_xml, in_columns):
        with pytest.raises(mt.InputError, match=r"is a select table.*ultimate=True"):
            on_basis(base_table=table)
        valued = on_basis(base_table=table, ultimate=True)
        assert valued.best_estimate == pytest.approx(ultimate) and "ultimate_rates" in codes(valued)
    with pytest.raises(mt.InputError, match="attained ages"):
        on_basis(base_table=in_columns.rename_axis("Issue age"), ultimate=True)


def test_a_table_that_does_not_close_is_extended_with_a_warning(tmp_path):
    q = (0.6 * Q.male).loc[:112]
    member = {"sex": "male", "age": 108, "pension": 1}
    held = by_payment(lambda _, age, __: q[min(age, 112)], member)
    for table in (xtbml(tmp_path / "open.xml", q), q.rename("qx")):
        valued = on_basis(pd.DataFrame([member]), base_table=table, improvements=0)
        assert valued.best_estimate == pytest.approx(held, rel=1e-9) and "table_not_closed" in codes(valued)
    # A table on the Kannisto curve is continued along it.
    rate = pd.Series(1 / (1 + np.exp(11.5 - 0.11 * (AGES + 0.5))), Q.index).loc[:109]
    on_curve = (rate / (1 + rate / 2)).rename("qx")
    whole, cut = (
        on_basis(base_table=xtbml(tmp_path / "curve.xml", on_curve.loc[:last])).best_estimate
        for last in (109, 95)
    )
    assert cut == pytest.approx(float(whole), rel=1e-7)


def test_real_tables_of_each_kind(real_data):
    folder = real_data / "tables"
    assert "table_not_closed" in codes(on_basis(base_table={"both": folder / "t958.xml"}))
    assert "other_base_year" in codes(on_basis(base_table={"both": folder / "t3534.xml"}, base_year=2014))
    with pytest.raises(mt.InputError, match="is a select table"):
        on_basis(base_table=folder / "t2360.xml")
    with pytest.raises(mt.InputError, match="stops at age 80"):
        on_basis(base_table=folder / "t3532.xml")
    # The Formulae and Tables for actuarial examinations give 12.276 for AM92 at 65 and 4%.
    man = PAIR.iloc[[0]].assign(sex="M")
    valued = on_basis(
        man, 0.04, base_table=folder / "t2360.xml", ultimate=True, improvements=0, base_year=None
    )
    assert valued.best_estimate == pytest.approx(12.276, abs=5e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<XTbML>", '<!DOCTYPE XTbML [<!ENTITY a "0.1">]><XTbML>', "document type declaration"),
        ("</XTbML>", "", "not well-formed"),
        ("XTbML>", "html>", "not XTbML"),
        ('<Y t="71">', '<Y t="70">', "several values for age 70"),
        ('<Y t="71">', '<Y t="71">about ', "value for age 71 is 'about"),
        ('<Y t="71">', '<Y t="71">-', "not a probability"),
        ('<Y t="71">', '<Y t="7l">', "is not an age"),
        (f'<Y t="71">{Q.male[71]}<', '<Y t="71"><', "no rate for age 71"),
        (f'<Y t="71">{Q.male[71]}<', '<Y t="71">1<', "q is 1 at age 71, but lower"),
        ("<ScalingFactor>0", "<ScalingFactor>3", "ScalingFactor of 3"),
        ("Annuitant Mortality", "Projection Scale", "is an improvement scale.*improvements="),
        ("Annuitant Mortality", "Termination Voluntary", "not a table of mortality"),
        ("</XTbML>", "</XTbML>" + " " * 2**24, "over the limit of 16 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_xtbml_file_is_refused(tmp_path, old, new, message):
    path = xtbml(tmp_path / "table.xml", Q.male)
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(mt.InputError, match=rf"table\.xml.*{message}"):
        on_basis(base_table=path)


def test_one_of_several_tables_is_chosen_by_number(tmp_path):
    parts = (
        table_element(Q[sex], description=name) for sex, name in zip(Q, ("Healthy", "Disabled"), strict=True)
    )
    path = xtbml(tmp_path / "two.xml", *parts)
    with pytest.raises(mt.InputError, match=r"(?s)several tables.*2: Disabled"):
        on_basis(base_table=path)
    second = on_basis(base_table=path, base_options={"sheet": 2}).best_estimate
    assert second == pytest.approx(float(on_basis(PAIR.assign(sex="M")).best_estimate))


def test_every_form_of_a_scale_gives_one_value(tmp_path, expected):
    SCALE.rename_axis(None).to_csv(tmp_path / "corner.csv")
    SCALE.map(lambda rate: f"{100 * rate:.3f}%".replace(".", ",")).to_csv(tmp_path / "signs.csv", sep=";")
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes on the age and year"])
    for sex in ("Male", "Female"):
        sheet = workbook.create_sheet(sex)
        for row in (["Rates in %, tending to 1.5%"], ["Age", "Year"], [None, *SCALE.columns[:-1], "2030+"]):
            sheet.append(row)
        for age, rates in SCALE.iterrows():
            sheet.append(["\u2264 40" if age == 40 else age, *(100 * rates)])
        sheet.append(["Source: invented"])
    workbook.save(tmp_path / "sheets.xlsx")
    scales = [
        xtbml(tmp_path / "scale.xml", SCALE, content="Projection Scale"),
        *(tmp_path / name for name in ("corner.csv", "signs.csv", "sheets.xlsx")),
        SCALE.T.rename_axis("year"),
        LONG_SCALE,
        LONG_SCALE.assign(improvement=100 * LONG_SCALE.improvement).rename(
            columns={"improvement": "Rate (%)"}
        ),
    ]
    for scale in scales:
        assert on_basis(improvements=scale).best_estimate == expected
    assert on_basis(improvements=100 * SCALE, scale_options={"rates_per": 100}).best_estimate == expected


def test_a_scale_by_age_alone_holds_in_every_year(tmp_path):
    rates = {"female": 0.01, "male": 0.02}

    def q(sex, age, ahead):
        return Q.loc[age, sex] * (1 - rates[sex]) ** (8 + ahead) if age < 115 else 1

    expected = sum(
        by_payment(q, {"sex": s, "age": age, "pension": 1}) for s, age in (("female", 65), ("male", 80))
    )
    by_age = pd.DataFrame(rates, Q.index)
    in_xml = {sex: xtbml(tmp_path / f"{sex}.xml", by_age[sex], content="Projection Scale") for sex in rates}
    bands = pd.DataFrame({"Age": ["<60", "60-89", "90+"], "F": "1%", "M": "2%"})
    bands.assign(Age=[0, 60, 90], age_width=["60", "30", "inf"]).to_csv(tmp_path / "groups.csv", index=False)
    for scale in (rates, by_age, in_xml, bands, tmp_path / "groups.csv"):
        assert on_basis(improvements=scale).best_estimate == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        (100 * SCALE, 'in percent, give scale_options={"rates_per": 100}'),
        (1 - SCALE, "reduction factors"),
        (LONG_SCALE.rename(columns={"improvement": "Improvement %"}), 'fractions.*"rates_per": 1}'),
        (SCALE.drop(columns=2015), "no rate for age 40 in 2015"),
        (SCALE.drop(index=70), "no rate for age 70"),
        (SCALE.reindex(columns=range(2005, 2032)), "line 2: the rate in column '2031' is missing"),
        (pd.concat([LONG_SCALE.assign(plan="A"), LONG_SCALE.assign(plan="B")]), "second rate.*where"),
        (LONG_SCALE.rename(columns={"year": "year of birth"}), "by year of birth"),
        (pd.DataFrame({"low": 0.01, "high": 0.02}, Q.index), "no heading names the improvement rates"),
        (TABLE, "holds mortality.*base_table="),
        (Q, "rise with age.*base_table="),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_faulty_scale_is_refused(scale, message):
    with pytest.raises(mt.InputError, match=message):
        on_basis(improvements=scale)


def test_a_scale_is_no_base_table_and_doubtful_numbers_get_a_warning():
    with pytest.raises(mt.InputError, match="may be an improvement scale"):
        on_basis(base_table=SCALE)
    assert not codes(on_basis()) & {"unlikely_scale", "unlikely_base_table", "table_not_closed"}
    assert "unlikely_scale" in codes(on_basis(improvements=-SCALE.abs()))
    mistyped = SCALE.copy()
    mistyped.loc[70, 2020] = 0.15
    assert "unlikely_scale" in codes(on_basis(improvements=mistyped))
    table = TABLE.assign(qx=TABLE.qx.where(TABLE.age != 70, 10 * TABLE.qx))
    assert "unlikely_base_table" in codes(on_basis(base_table=table))


def test_a_base_table_is_never_overwritten(tmp_path):
    TABLE.to_excel(tmp_path / "table.xlsx", index=False)
    with pytest.raises(mt.InputError, match="one of the inputs"):
        on_basis(base_table={"both": tmp_path / "table.xlsx"}, to=tmp_path / "table.xlsx")
