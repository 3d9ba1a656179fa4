import json
import signal
import subprocess
import sys

import pytest

import mortality as mt
from mortality.publication.promotion import promote
from mortality.store.folder import ResultsFolder
from mortality.store.history import read_promotions
from mortality.store.prune import prune
from tests.corruptions import CORRUPTIONS
from tests.publication.test_gate import corrupted, revised


def test_what_a_promotion_accepted_does_not_hold_later_runs(empty, data):
    wrong = corrupted(data, "exposure x1.25", 2017)
    empty.run(data.sel(year=slice(2016)))
    held = empty.run(wrong.sel(year=slice(2017)))
    promotion = promote(empty.path, held.folder.name)
    assert empty.latest == held.folder and empty.states == ["published", "latest"]
    assert json.loads((empty.path / "promotions.json").read_text())[0]["run"] == held.folder.name
    assert "exposure_jump" in promotion.accepted[0] and promote(empty.path, str(held.folder)) is None
    wide = {"max_e65_move": 5, "max_annuity_move": 0.5}
    assert not empty.reasons(wrong.sel(year=slice(2018)), **wide)
    # The same kind of fault in another year is a new one.
    assert "exposure_jump" in empty.reasons(CORRUPTIONS["exposure x0.8"][0](wrong, "AVE", 2019), **wide)


def test_a_rollback_is_not_undone_by_the_same_data(folder, data):
    first, second = folder.latest, folder.run(data).folder
    assert list(promote(folder.path, first.name).withdrawn) == [second.name]
    assert folder.states == ["latest", "rolled back"]
    prune(folder.path, keep=1)
    assert not second.exists() and folder.reasons(data) == {"rolled_back"}


def test_a_rolled_back_run_can_be_promoted_again(folder, data):
    first, second = folder.latest, folder.run(data).folder
    for run in (first, second):
        promote(folder.path, run.name)
    assert folder.states == ["rolled back", "latest"] and not folder.reasons(data)


def test_rolled_back_data_is_held_whatever_the_settings(folder, data):
    first = folder.latest
    folder.run(data)
    promote(folder.path, first.name)
    assert folder.reasons(data, seed=1) == folder.reasons(data, trigger="rerun") == {"rolled_back"}
    assert not folder.reasons(data.assign(deaths=data.deaths * 1.001))


def test_a_mistaken_promotion_can_be_taken_back(folder, data):
    held = folder.run(revised(data)).folder
    rerun = folder.run(data.sel(year=slice(2018)), "rerun", interest=0.05).folder
    for run in (held, rerun):
        promote(folder.path, run.name)
    assert folder.states == ["published", "rolled back", "latest"] and "e65_moved" in folder.reasons(
        revised(data)
    )


def test_a_rollback_over_a_copy_of_the_same_results_does_not_block_them(folder, data):
    earlier, first = data.sel(year=slice(2018)), folder.latest
    folder.run(earlier)
    folder.run(data)
    promote(folder.path, first.name)
    folder.run(earlier, "rerun", countries="AVE")
    assert not folder.reasons(earlier)


def test_a_held_run_is_judged_again_once_its_reason_is_accepted(folder, data):
    first = folder.run(revised(data).sel(year=slice(2018))).folder
    assert folder.reasons(revised(data))
    promote(folder.path, first.name)
    assert not folder.reasons(revised(data))


def test_an_unknown_or_damaged_run_is_refused(folder, data):
    first, held = folder.latest, folder.run(revised(data)).folder
    next((held / "results.zarr/forecast/rate").glob("0*")).unlink()
    for name, cause in ((held.name, "damaged"), ("1999", "Unknown run"), ("2", "Give the whole id")):
        with pytest.raises(mt.InputError, match=cause):
            promote(folder.path, name)
    assert folder.latest == first and not read_promotions(ResultsFolder(folder.path))


# Kills the process just before its nth flush or rename.
KILLED = """
import os, signal, sys
from mortality.publication.promotion import promote

left = int(sys.argv[3])

def fatal(function):
    def call(*arguments, **keywords):
        global left
        left -= 1
        if left < 0:
            os.kill(os.getpid(), signal.SIGKILL)
        return function(*arguments, **keywords)
    return call

os.fsync, os.replace = fatal(os.fsync), fatal(os.replace)
promote(sys.argv[1], sys.argv[2])
"""


def test_a_kill_at_any_step_of_a_promotion_leaves_one_whole_latest(folder, data):
    first, held = folder.latest, folder.run(revised(data)).folder
    results = ResultsFolder(folder.path)
    for step in range(10):
        process = subprocess.run([sys.executable, "-c", KILLED, folder.path, held.name, str(step)])
        assert process.returncode == -signal.SIGKILL and mt.open_results(folder.path)["forecast"]["rate"].size
        if folder.latest == held:
            break
        assert folder.latest == first and folder.states == ["latest", "held"] and not read_promotions(results)
    assert step >= 4 and folder.states == ["published", "latest"] and len(read_promotions(results)) == 1


def test_a_killed_promotion_does_not_count_once_another_run_is_published(folder, data):
    held = folder.run(revised(data)).folder
    subprocess.run([sys.executable, "-c", KILLED, folder.path, held.name, "3"])
    assert held.name in (folder.path / "promotions.json").read_text()
    assert not folder.reasons(data) and folder.states == ["published", "superseded", "latest"]


@pytest.mark.parametrize("bound", [{"keep": 1}, {"max_bytes": 1}])
def test_reruns_do_not_displace_the_last_refresh_or_a_held_run(folder, data, bound):
    earlier = data.sel(year=slice(2018))
    refresh, held = folder.latest, folder.run(revised(data)).folder
    reruns = [folder.run(earlier, "rerun", countries="AVE", interest=rate).folder for rate in (0.05, 0.06)]
    folder.run(earlier, "what-if", interest=0.07)
    prune(folder.path, **bound)
    assert ResultsFolder(folder.path).run_folders() == [refresh, held, reruns[-1]]
