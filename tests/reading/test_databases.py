"""The HMD family, CDC WONDER and Destatis: small files in their layouts, and the real samples."""

import hashlib
import json

import numpy as np
import pytest

import mortality as mt
from tests.reading.layouts import LOGIN_PAGE, assert_same, hmd_files, hmd_text, random_panel, save
from tests.reading.life_tables import reported

PANEL = random_panel(0, ["GBR_NP", "SWE"])
SWEDEN = PANEL.sel(country=["SWE"])
HEADER = "\n\nYear Age Female Male Total\n"
LIFE_TABLE = """{}, Life tables (period 1x1), Females\tLast modified: 24 Apr 2024

  Year  Age       mx       qx    ax      lx     dx     Lx      Tx     ex
  {year}    {age}  0.01000  0.00995  0.50  100000    995  99502  297512   2.98
  {year}   {top}+  0.50000  1.00000  2.00   99005  99005 198010  198010   2.00
"""


@pytest.mark.parametrize(
    ("name", "country", "where", "expected"),
    [
        ("japan_jmd", "JPN", ("female", 65, 2000), {"deaths": 4840.10, "exposure": 772949.92}),
        ("ontario_chmd", "CAN_ONT", ("female", 65, 2000), {"rate": 0.009288}),
        ("cdc_wonder.txt", "USA", ("female", 84, 2015), {"deaths": 39800, "exposure": 608958}),
        ("cdc_wonder.txt", "USA", ("female", 85, 2015), {"deaths": 42054, "rate": np.nan}),
        ("destatis_deaths.csv", "DEUTNP", ("female", 65, 1956), {"deaths": 7746, "exposure": np.nan}),
        ("usmd_USA_bltper_1x1.csv", "USA", ("total", 0, 1959), {"rate": 0.02713, "deaths": np.nan}),
        ("hmd_statistics_20250925_subset.zip", "AUS", ("male", 0, 1921), {"rate": 0.07653}),
    ],
)
def test_real_samples(real_data, name, country, where, expected):
    sex, age, year = where
    cell = mt.read(real_data / "samples" / name).sel(country=country, sex=sex, age=age, year=year)
    np.testing.assert_equal({quantity: cell[quantity].item() for quantity in expected}, expected)


def test_real_download(hmd):
    assert dict(hmd.sizes) == {"country": 50, "sex": 3, "age": 111, "year": 273}
    assert hmd["deaths"].sel(country="USA", sex="female", age=0, year=1933) == 52615.77
    assert hmd["rate"].sel(country="BEL", year=slice(1914, 1918)).isnull().all()
    assert len(json.loads(hmd.attrs["files"])) == 150
    assert hmd.attrs["notes"] == ""


def test_provenance(read_files):
    files = hmd_files(SWEDEN, "{code}.{item}_1x1.txt")
    attrs = read_files(files).attrs
    assert (attrs["source"], attrs["vintage"]) == ("Human Mortality Database", "last modified 2024-10-10")
    assert "mortality.org" in attrs["credit"]
    hashes = {hashlib.sha256(text.encode()).hexdigest() for text in files.values()}
    assert {file["sha256"] for file in json.loads(attrs["files"])} == hashes


def test_the_rest_of_a_download_is_skipped(read_files):
    other = SWEDEN * 2
    clutter = {
        "SWE.cMx_1x1.txt": hmd_text(other, "rate", "SWE", form="cohort 1x1"),
        "renamed.txt": hmd_text(other, "deaths", "SWE", form="period 1x10"),
        "SWE.Deaths_5x1.txt": hmd_text(random_panel(1, grouped=True), "deaths", "SWE"),
        "SWE.fltper_1x1.txt": LIFE_TABLE.format("Sweden", year=1800, age=0, top=1),
        "SWE.Births.txt": LOGIN_PAGE,
        "InputDB/SWEdeath.txt": "PopName,Year,Sex,Age,Deaths\nSWE,1700,f,0,5\n",
    }
    assert_same(read_files(hmd_files(PANEL) | clutter), PANEL)


def test_life_tables_serve_only_a_country_with_nothing_better(read_files):
    table = LIFE_TABLE.format("Iceland", year=1800, age=int(PANEL["age"][-2]), top=int(PANEL["age"][-1]))
    found = read_files(hmd_files(PANEL) | {"ISL.fltper_1x1.txt": table})
    iceland = found.sel(country="ISL", sex="female", year=1800)
    assert iceland["rate"].values[-2:].tolist() == [0.01, 0.5]
    assert iceland["deaths"].isnull().all()
    assert reported(found, "smoothed_rates")


def test_exposure_from_populations_respects_a_change_of_territory(read_files):
    counts = {"1923": 100, "1924-": 110, "1924+": 200, "1925": 220}
    found = read_files(
        {
            "Population.txt": "Canada-Ontario, Population size (abridged)\tLast modified: 21 Dec 2023"
            + HEADER
            + "".join(f"{year} 0 {n} {n} {2 * n}\n" for year, n in counts.items()),
            "Mx_1x1.txt": f"Canada-Ontario, Death rates (period 1x1){HEADER}1923 0 .1 .1 .1\n1924 "
            "0 .2 .2 .2\n",
        }
    )
    cells = found.sel(country="CAN_ONT", sex="male", age=0)
    assert cells["exposure"].values.tolist() == [105, 210]
    assert cells["deaths"].values.tolist() == [10.5, 42]
    assert "Canadian" in found.attrs["credit"]


def japanese(place, value):
    title = f"{place}, Death Rates (period 1x1)  Last modified:2026-02-20, ver.005 JMD(IPSS)"
    return f"{title}{HEADER}2000 0 {value} . .\n"


def test_prefectures_stay_apart(read_files):
    found = read_files(
        {"00/STATS/Mx_1x1.txt": japanese("Japan", 0.1), "13/STATS/Mx_1x1.txt": japanese("Tokyo", 0.2)}
    )
    assert found["rate"].squeeze().to_series().to_dict() == {"JPN": 0.1, "JPN_13": 0.2}
    assert list(found["country_name"].values) == ["Japan", "Tokyo"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.txt": hmd_text(SWEDEN, "rate", "SWE", form="cohort 1x1")}, r"a\.txt holds cohort data.*Mx_1x1"),
        ({"SWE.cMx_1x1.txt": "unopened"}, r"cMx_1x1\.txt holds cohort data.*Deaths_1x1"),
        (hmd_files(SWEDEN) | {"Mx/SWE.Mx_1x1.txt": LOGIN_PAGE}, r"Mx_1x1\.txt is a web page.*login"),
        (hmd_files(SWEDEN) | {"Mx/SWE.Mx_1x1.txt": ""}, r"Mx_1x1\.txt is empty"),
        (
            {"NOR.Mx_1x1.txt": hmd_text(SWEDEN, "rate", "SWE")},
            "filed under NOR, but its title line says Sweden",
        ),
        ({"a.txt": hmd_text(SWEDEN, "rate", "SWE")[:-3]}, "fewer digits.*cut off"),
        ({"a.txt": hmd_text(SWEDEN, "rate", "SWE")[:-73]}, "the last year stops at age.*cut off"),
        ({"a.txt": hmd_text(SWEDEN, "exposure", "SWE")}, "exposures alone"),
        (
            {"a.txt": japanese("Japan", 0.1), "b.txt": japanese("Japan", 0.1).replace("JMD(IPSS)", "")},
            "two databases",
        ),
        (
            {"a.txt": hmd_text(PANEL, "deaths", "SWE"), "b.txt": hmd_text(PANEL, "exposure", "GBR_NP")},
            "deaths with no exposure for SWE",
        ),
        (
            {"a.txt": hmd_text(PANEL, "rate", "SWE"), "b.txt": hmd_text(PANEL / 2, "rate", "SWE")},
            r"Duplicate cells disagree.*a\.txt, line \d+.*b\.txt, line \d+",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read_files, files, message):
    with pytest.raises(mt.InputError, match=message):
        read_files(files)


def test_a_list_of_single_files_with_mixed_vintage(tmp_path):
    files = {
        "d.txt": hmd_text(PANEL, "deaths", "SWE"),
        "e.txt": hmd_text(PANEL, "exposure", "SWE", "01 Jan 2018"),
    }
    found = mt.read([str(save(tmp_path, files) / name) for name in files])
    assert_same(found, SWEDEN)
    assert "different dates. (2018-01-01, 2024-10-10)" in reported(found, "mixed_vintages")


def test_wonder_takes_ages_from_labels_and_the_population_from_the_query(read_text):
    rows = [
        '"Notes"|"Year"|"Year Code"|"Ten-Year Age Groups"|"Ten-Year Age Groups Code"|'
        "Deaths|Population|Crude Rate",
        '|"2023 (provisional)"|"2023"|"< 1 year"|"1"|50|10000|500.0',
        '|"2023 (provisional)"|"2023"|"1-4 years"|"1-4"|12|40000|Unreliable',
        '|"2023 (provisional)"|"2023"|"5+ years"|"5+"|Suppressed|90000|Suppressed',
        '|"2023 (provisional)"|"2023"|"Not Stated"|"NS"|10|Not Applicable|Not Applicable',
        '"Total"|"2023 (provisional)"|"2023"|||72|140000|51.4',
        '"Total"|||||72|140000|51.4',
        '"---"\n"Query Parameters:"\n"Gender: Female"\n"States: Ohio (39)"\n"Query Date: Feb 9, 2024 3:25"',
    ]
    found = read_text("\r\n".join(rows).replace("|", "\t"), "export.txt")
    np.testing.assert_equal(
        found["rate"].sel(country="Ohio", sex="female", year=2023).values, [0.005, 0.0003, np.nan]
    )
    assert found["age_width"].values.tolist() == [1, 4, np.inf]
    assert found.attrs["vintage"] == "last modified 2024-02-09"


def test_destatis_deaths_and_year_end_population(read_files):
    top = "GENESIS-Tabelle: 1\n{};;;\nDeutschland;;;\n"
    deaths = ";;2000;2001\nmännlich;unter 1 Jahr;9;-\nmännlich;1-Jährige;4;2\nmännlich;Alter unbekannt;1;-\n"
    people = ";;31.12.1999;31.12.2000;31.12.2001\nmännlich;unter 1 "
    people += "Jahr;800;1000;1200\nmännlich;1-Jährige;300;500;700\n"
    files = {
        "a.csv": top.format("Gestorbene (Anzahl)")
        + deaths
        + '______\n"Ohne\nTotgeborene"\nStand: 30.05.2023',
        "b.csv": top.format("Bevölkerung (Anzahl)") + people,
    }
    found = read_files({name: text.encode("latin-1") for name, text in files.items()})
    cells = found.sel(country="DEUTNP", sex="male")
    assert cells["deaths"].values.tolist() == [[9, 0], [4, 2]]
    assert cells["exposure"].values.tolist() == [[900, 1100], [400, 600]]
