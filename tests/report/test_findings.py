"""Findings of any code and scope, in a browser."""

import pytest
import xarray as xr

import mortality as mt
from mortality.messages.finding import Finding
from mortality.report.page import render
from mortality.report.subject import ReportedRun
from mortality.store.findings import findings_node
from mortality.store.results import read_manifest

LAST = 2009
FINDINGS = [
    Finding.note("rows_dropped", "Rows were dropped.", source="<b>a.csv", detail="3 rows"),
    Finding.note("rows_dropped", "Rows were dropped.", source="b.csv", detail="<b>4 rows"),
    Finding.warning("early", "Only a backtest.", model="blend", origin=1995, country="AVE", sex="male"),
    Finding.warning(
        "late", "A forecast.", model="blend", origin=LAST, country="AVE", sex="male", source="naive"
    ),
    Finding.error("bad_exposure", "The <b>exposure is wrong.", country="BRI", detail="12-fold"),
    Finding.error("odd_curve", "The curve is odd.", model="blend", origin=LAST, country="CAL", sex="male"),
    Finding.error("diverged", "The fit diverged.", model="kpca", origin=LAST, country="AVE", sex="male"),
    Finding.warning("long_term_rate", "A rate is assumed.", model="apc", detail="1.5% a year"),
    *(
        Finding.warning("stale", "The data ends early.", country=country, sex=sex, detail=f"{country} ends")
        for country in ("CAL", "DUN", "EST")
        for sex in ("female", "male")
    ),
]


@pytest.fixture(scope="module")
def with_findings(usual_run, tmp_path_factory):
    """The address of the run's report, drawn as if the run had stored these findings."""

    def draw(findings):
        results = mt.open_results(usual_run)
        results["findings"] = xr.DataTree(findings_node(findings))
        page = tmp_path_factory.mktemp("report") / "report.html"
        page.write_text(
            "".join(render(ReportedRun(results, read_manifest(usual_run)), None)), encoding="utf-8"
        )
        return page.as_uri()

    return draw


@pytest.fixture(scope="module")
def address(with_findings):
    return with_findings(FINDINGS)


@pytest.fixture
def report(read, usual_run, address):
    reader = read(usual_run)
    reader.url = address
    return reader


def test_each_cause_is_listed_once_by_severity_and_the_backtests_last(report):
    page = report.visit("notes").page
    codes = [
        "bad_exposure",
        "odd_curve",
        "diverged",
        "late",
        "long_term_rate",
        "stale",
        "early",
        "rows_dropped",
    ]
    assert page.locator(".causes code").all_text_contents() == codes
    assert report.rows("#error-causes")[0][1:] == ["Data", "", "Brisk Isles (BRI) (12-fold)"]
    assert report.rows("#warning-causes")[-1][1:] == ["Backtest from 1995", "blend", "Avelonia (AVE), male"]
    assert "From naive" in report.rows("#warning-causes")[0][0]
    assert report.rows("#note-causes")[0][1:] == ["Run", "", "<b>a.csv: 3 rows; b.csv: <b>4 rows"]
    assert page.locator("b").count() == 0

    assert page.locator("#warning-causes details a").count() == 0
    page.get_by_text("6 populations").click()
    report.follow(page.locator("#warning-causes details a").first)
    assert report.text("#population-name") == "Caldera (CAL), female"
    assert report.text("#population-flags") == "warning: stale The data ends early. (CAL ends)"


def test_the_overview_shows_errors_on_the_data_and_the_leading_model(report):
    page = report.visit("overview").page
    assert report.text("#card-findings .answer") == "3 errors"
    assert "4 warnings and 1 note" in report.text("#card-findings")
    assert page.locator("#errors code").all_text_contents() == ["bad_exposure", "odd_curve"]
    assert "apc (1.5% a year): A rate is assumed." in report.text(".banner.assumed")
    marks = {(row[0][row[0].index("(") :], row[1]) for row in report.rows("#forecasts")}
    assert marks >= {
        ("(AVE)", "female"),
        ("(AVE)1 warning", "male"),
        ("(BRI)error: bad exposure", "female"),
        ("(BRI)error: bad exposure", "male"),
        ("(CAL)error: odd curve1 warning", "male"),
    }
    assert page.locator("b").count() == 0


def test_a_population_lists_its_findings_and_marks_each_models_errors(report):
    report.visit("population?country=AVE&sex=male")
    assert report.text("#population-flags") == "warning: late blend, from naive: A forecast."
    assert "kpca: The fit diverged." in report.page.text_content("#other-findings")
    assert "Only a backtest." in report.text("#backtest-0")
    assert "Only a backtest." not in report.text("#backtest-1")
    assert {"blend1 warning", "kpcaerror: diverged", "naive"} <= {row[0] for row in report.rows("#measures")}

    report.choose(country="BRI")
    assert "The <b>exposure is wrong. (12-fold)" in report.text("#population-flags")
    assert all(row[0].endswith("error: bad exposure") for row in report.rows("#measures"))
    assert report.choose(country="AVE", sex="female").page.is_hidden("#population-flags")


def test_an_error_on_the_whole_run_marks_every_number(report, with_findings):
    report.url = with_findings([Finding.error("wrong_file", "The file is wrong.")])
    assert "The file is wrong." in report.visit("overview").text("#errors")
    assert all(row[0].endswith("error: wrong file") for row in report.rows("#forecasts"))
    assert "The file is wrong." in report.visit("population").text("#population-flags")
    assert "Warnings: none" in report.tour()
