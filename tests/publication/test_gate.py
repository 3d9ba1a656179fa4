import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.models.lc_svd import LeeCarterSVD
from mortality.store.results import read_manifest
from tests.corruptions import CORRUPTIONS
from tests.publication.conftest import SETTINGS

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")


def corrupted(data, name="exposure x10", year=2019):
    return CORRUPTIONS[name][0](data, "AVE", year)


def revised(data):
    """All of one country's deaths are a fifth lower, which no check of the data alone can see."""
    return data.assign(deaths=data.deaths * xr.where(data.country == "CAL", 0.8, 1))


def test_a_sound_update_is_published_with_its_moves(folder, data):
    first, outcome = folder.latest, folder.run(data)
    record = outcome.manifest["publication"]
    assert folder.states == ["published", "latest"] and record["baseline"] == first.name
    annuities = [mt.open_results(run)["forecast"]["annuity_factor"][0] for run in (first, outcome.folder)]
    largest = next(move for move in record["moves"] if move["measure"] == "annuity factor")
    assert abs(largest["change"]) == pytest.approx(
        float(abs(annuities[1] / annuities[0] - 1).max()), rel=1e-3
    )


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (corrupted, "exposure_jump"),
        (revised, "e65_moved"),
        (lambda data: data.sel(country=["AVE"]), "lost_population"),
        (lambda data: data.sel(sex=["male"]), "lost_population"),
        (lambda data: data.sel(year=slice(2017)), "lost_years"),
        (lambda data: data.where((data.country == "AVE") | (data.year != 2000)), "lost_years"),
        (lambda data: data.sel(age=slice(89)), "lost_ages"),
        (lambda data: data.assign_attrs(vintage="last modified 2018-09-30"), "older_vintage"),
        (lambda data: data.assign_attrs(simulated=1), "simulated_replaces_real"),
    ],
)
def test_a_bad_update_is_held_for_its_cause(folder, data, change, code):
    assert code in folder.reasons(change(data))
    assert folder.states == ["latest", "held"]


def test_a_held_run_is_stored_whole_with_its_report_and_reasons(folder, data):
    held = folder.run(data.sel(country=["AVE"]), report=True)
    assert mt.open_results(held.folder)["forecast"]["annuity_factor"].notnull().all()
    assert mt.findings(held.folder).query("code == 'lost_population'")["country"].tolist() == ["CAL", "CAL"]
    assert (
        "The gate held this run" in held.report.read_text()
        and "lacks a population" in held.report.read_text()
    )
    assert f"mortality promote {folder.path} {held.folder.name}" in held.hold_message


def test_the_same_data_is_not_computed_and_held_again_unless_a_limit_changes(folder, data):
    held = folder.run(revised(data))
    assert folder.run(revised(data)).folder == held.folder and not folder.computed
    assert folder.states == ["latest", "held"]
    assert folder.reasons(revised(data), max_e65_move=5) == {"annuity_moved"}
    assert not folder.reasons(revised(data), max_e65_move=5, max_annuity_move=0.5)
    assert folder.states == ["published", "superseded", "superseded", "latest"]


def test_a_failed_fit_of_the_leading_model_is_held_once_and_tried_again(folder, data, monkeypatch):
    def broken(self, population, seed):
        raise np.linalg.LinAlgError("Singular matrix")

    assert not folder.reasons(data.sel(year=slice(2018)), models="lc_svd,naive")
    with monkeypatch.context() as patch:
        patch.setattr(LeeCarterSVD, "estimate_one", broken)
        # naive would lead now, but only because the model that led has failed.
        assert folder.reasons(data, models="lc_svd,naive") == {"fit_failed"}
        assert folder.reasons(data, models="lc_svd,naive") == {"fit_failed"}
        assert folder.states == ["published", "latest", "held"]
    assert not folder.reasons(data, models="lc_svd,naive")


def test_another_models_failure_does_not_hold_the_run(folder, data):
    class Broken(mt.models.PopulationModel):
        name = "broken"

    mt.register(Broken)
    outcome = folder.run(data, models="lc_svd,broken")
    assert outcome.failures and folder.latest == outcome.folder


def test_a_population_that_the_model_now_skips_is_held(empty, data):
    assert not empty.reasons(data, models="lc_poisson")
    rates = data.assign(rate=data.deaths / data.exposure)
    without_counts = rates.assign({name: rates[name].where(rates.country == "AVE") for name in data})
    assert "lost_forecast" in empty.reasons(without_counts, models="lc_poisson")


def test_a_country_that_leaves_the_pool_is_held(empty, data):
    settings = {"models": "acf", "countries": "AVE", "pool": "all"}
    assert not empty.reasons(data, **settings)
    assert "lost_from_pool" in empty.reasons(data.sel(country=["AVE"]), **settings)


def test_a_first_run_with_an_error_is_held_and_the_folder_says_so(empty, data):
    assert "exposure_jump" in empty.reasons(corrupted(data))
    with pytest.raises(mt.InputError, match="no published run"):
        mt.open_results(empty.path)


@pytest.mark.parametrize(
    "settings",
    [
        {"countries": "AVE", "interest": 0.06},
        {"interest": 0.06},
        {"years": "1995-2005"},
        {"long_term_rate": 0.04, "long_term_years": 1},
        {"models": "naive"},
    ],
)
def test_what_the_owner_changes_on_purpose_holds_neither_the_rerun_nor_the_next_refresh(
    folder, data, settings
):
    full = folder.latest
    assert not folder.reasons(data.sel(year=slice(2018)), trigger="rerun", **settings)
    assert "e65_moved" in folder.reasons(revised(data))
    assert not folder.reasons(data) and full.exists()


def test_a_rerun_does_not_let_held_data_through(folder, data):
    assert "e65_moved" in folder.reasons(revised(data), trigger="rerun", interest=0.06)
    assert "exposure_jump" in folder.reasons(corrupted(data), trigger="rerun", countries="AVE")
    assert "lost_years" in folder.reasons(data.sel(year=slice(2015)), trigger="rerun", countries="AVE")
    assert "simulated_replaces_real" in folder.reasons(data.assign_attrs(simulated=1), countries="AVE")


def test_an_update_by_extending_the_years_is_compared(empty, data):
    assert not empty.reasons(data, years="1995-2018")
    assert "e65_moved" in empty.reasons(revised(data), years="1995-2019")


def test_a_what_if_is_stored_and_never_published(folder, data):
    first = folder.latest
    outcome = folder.run(data, trigger="what-if", countries="AVE", interest=0.06, report=True)
    assert folder.latest == first and folder.states == ["latest", "what-if"]
    assert "A what-if run" in outcome.report.read_text()


def test_python_publishes_as_before_unless_the_gate_is_asked_for(folder, data):
    settings, first = SETTINGS | {"out": folder.path, "progress": False}, folder.latest
    with pytest.warns(mt.FitWarning, match=r"^Error \[held\]"):
        held = mt.run(corrupted(data), **settings)
    assert folder.latest == first and held.attrs["last_year"] == 2019
    mt.run(corrupted(data), **settings | {"gate": None})
    assert folder.states == ["published", "superseded", "latest"]
    assert "held" in set(mt.findings(held)["code"])
    with pytest.warns(mt.FitWarning, match="gate_off"):
        mt.run(data, **settings | {"gate": None, "max_e65_move": 0.1})
    with pytest.raises(mt.InputError, match="needs out="):
        mt.run(data, gate=True)


@pytest.mark.parametrize("number", [1, 2])
def test_a_run_of_an_earlier_release_serves_as_the_baseline(empty, number):
    shutil.unpack_archive(Path(__file__).parents[1] / f"store/format_{number}.zip", empty.path)
    panel = mt.read(empty.latest)
    earlier = read_manifest(empty.latest)["settings"]
    selection = {name: earlier[name] for name in ("countries", "sexes", "ages", "years")}
    assert "lost_years" in empty.reasons(panel.isel(year=slice(-1)), **selection)
