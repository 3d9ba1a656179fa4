import pytest

import mortality as mt


def test_the_joint_coverage_shown_is_the_stored_one(read, usual_run):
    report = read(usual_run).visit("comparison")
    scores = report.results["joint_scores"].ds.sel(model="blend").drop_sel(measure="gap_of_parts")
    name, single, *cells = report.rows("#joint")[0]
    assert name == "blend" and len(cells) == 4
    coverage = scores.weighted(scores["cases"]).mean("origin")
    assert single == f"{coverage['coverage_95'].values[0]:.0%}"
    for cell, joint, independent in zip(
        cells, coverage["coverage_95"][1:], coverage["coverage_95_if_independent"][1:], strict=True
    ):
        assert cell.split() == [f"{joint:.0%}", f"({independent:.0%})"]
    assert "shared with the world" in report.text("#joint-basis")
    assert not report.page.locator(".assumed").count()


def test_one_population_has_no_joint_table(read, make_run):
    report = read(make_run(mt.simulated_world(1), sexes="male")).visit("comparison")
    assert report.rows("#league") and not report.page.locator("#joint").count()


@pytest.mark.filterwarnings("ignore::mortality.FitWarning")
def test_an_assumed_forecast_is_not_passed_off_as_backtested(read, make_run):
    report = read(make_run(mt.simulated_world(1), origins="1989,1999", long_term_rate=0.015)).visit(
        "overview"
    )
    certainty = report.text("#card-certainty")
    assert "Assumed" in certainty and "In backtests" not in certainty
    for view in ("overview", "population", "comparison"):
        assert "1.5% a year" in report.visit(view).text(".banner.assumed")
    report.tour()
