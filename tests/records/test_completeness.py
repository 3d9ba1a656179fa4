"""Missing deaths at either end of the study are findings, and complete records have none."""

import warnings

import pandas as pd
import pytest

import mortality as mt
from mortality.messages.attributes import attached_findings

END = "2020-01-01"


def found(records, **options):
    with warnings.catch_warnings(action="ignore", category=mt.FitWarning):
        panel = mt.experience(records, **{"end": END, **options})
    return mt.findings(panel).groupby("code")["text"].first().to_dict()


def unreported(records, chosen):
    return records.assign(died=records["died"] & ~chosen, exit=records["exit"].mask(chosen))


@pytest.mark.parametrize("members", [300, 3000, 20_000])
def test_complete_records_raise_no_warning(members):
    with warnings.catch_warnings(action="error", category=mt.FitWarning):
        panels = [mt.experience(mt.simulated_records(members, seed=seed), end=END) for seed in range(8)]
    assert {each.code for panel in panels for each in attached_findings(panel.attrs)} == {
        "unused_record_parts"
    }


@pytest.mark.parametrize(("since", "one_in"), [("2019-12-01", 1), ("2019-10-01", 2), ("2019-01-01", 3)])
def test_late_reported_deaths_make_a_thin_last_year(records, since, one_in):
    late = unreported(records, (records["exit"] >= since) & (records["id"] % one_in == 0))
    with pytest.warns(mt.FitWarning, match="thin_last_year"):
        mt.experience(late, end=END, amounts="pension")
    assert "thin_last_year" not in found(late, end="2019-01-01")


def test_years_whose_dead_were_purged_or_are_yet_to_come_are_an_error(records):
    survivors = records[~(records["died"] & (records["exit"] < "2014-01-01"))]
    assert "start=" in found(survivors)["period_without_deaths"]
    assert "period_without_deaths" not in found(survivors, start="2014-01-01")
    assert "end=" in found(records, end="2025-01-01")["period_without_deaths"]


def test_deaths_beyond_the_exit_of_the_living_and_part_of_a_year_are_warnings(records):
    extract = pd.Timestamp("2019-06-30")
    joined = records[records["entry"] < extract]
    exits = joined["exit"].fillna(extract)
    table = joined.assign(exit=exits.where(joined["died"], exits.clip(upper=extract)))
    assert "deaths_after_survivors" in found(table, end=None)
    cut = found(table, end=extract)
    assert "deaths_after_survivors" not in cut
    assert "180 days of 2019" in cut["partial_year"]


def test_records_of_only_the_dead_or_only_the_living_are_a_warning(records):
    assert "one_sided_records" in found(records[records["died"]])
    assert "one_sided_records" in found(records[~records["died"]])
