import pytest

from mortality.errors import FitWarning
from mortality.messages.finding import Finding, from_json, joined_messages, to_json
from mortality.messages.rendering import Extent, lines, of_the_forecast, table, warn

MODELS = ["a", "b", "c"]
POPULATIONS = [(country, sex) for country in ("NOR", "SWE") for sex in ("female", "male")]
EXTENT = Extent(MODELS, POPULATIONS, 2020)
OLD = Finding.warning("stale_data", "The data is old.")


def on(finding, models=MODELS, populations=POPULATIONS, origin=2020, **more):
    return [
        finding.scoped(model=model, origin=origin, country=country, sex=sex, **more)
        for model in models
        for country, sex in populations
    ]


def test_errors_come_first_and_each_cause_once():
    findings = [
        Finding.note("n", "A note."),
        *on(OLD),
        *on(Finding.error("e", "Wrong."), "b", POPULATIONS[:1]),
    ]
    assert lines(findings + findings, EXTENT) == [
        "Error [e] b in NOR female: Wrong.",
        "Warning [stale_data] all models in all populations: The data is old.",
        "Note [n]: A note.",
    ]
    assert table(findings + findings)["severity"].tolist() == ["error", *["warning"] * 12, "note"]


def test_models_are_named_together_only_where_they_share_their_populations():
    findings = on(OLD, "ab", POPULATIONS[:2], detail="2001") + on(OLD, "c", POPULATIONS[3:], detail="2005")
    assert lines(findings, EXTENT) == [
        "Warning [stale_data] a, b in NOR (2001); c in SWE male (2005): The data is old."
    ]


def test_a_brief_account_keeps_a_backtests_errors_alone():
    failed = on(Finding.error("fit_failed", "Broke."), "a", POPULATIONS[:1], origin=2000)
    assert lines(of_the_forecast(on(OLD, origin=2000) + failed, EXTENT), EXTENT) == [
        "Error [fit_failed] a in NOR female, backtest from 2000: Broke."
    ]


def test_many_causes_make_one_warning_that_starts_with_the_error():
    findings = [*(Finding.warning("w", f"Cause {i}.") for i in range(30)), Finding.error("e", "Wrong.")]
    with pytest.warns(FitWarning, match=r"(?s)^Error.*And 19 more") as caught:
        warn(findings, stacklevel=1)
    assert [each.filename for each in caught] == [__file__]


def test_findings_survive_json_and_an_empty_table_has_its_columns():
    findings = [*on(OLD, detail="ends in 2001", source="fünf.csv"), Finding.note("n", "")]
    assert from_json(to_json(findings)) == findings
    assert table([]).dtypes.equals(table(findings).dtypes)
    assert joined_messages([Finding.warning("c", "no stop"), OLD, OLD]) == "no stop; The data is old."
