"""The page of a run with the previous run's results is reused, and must be the page that drawing it would give."""

import json
import shutil

import pytest

from mortality import report
from mortality.store.results import read_manifest

SETTINGS = {"models": "lc_svd", "origins": "none"}


@pytest.fixture(scope="module")
def original(make_run, world):
    return make_run(world, **SETTINGS)


@pytest.fixture
def runs(original, make_run, world, tmp_path):
    """A run, and the next one, which has the same results."""
    out = shutil.copytree(original.parents[1], tmp_path / "results")
    return out / "runs" / original.name, make_run(world, out, **SETTINGS)


def is_drawn(previous, run, monkeypatch):
    """Write the run's page, check it against one that is drawn anew, and say whether it was itself drawn."""
    drawn = []
    render = report.render
    with monkeypatch.context() as patch:
        patch.setattr(report, "render", lambda *given: drawn.append(given) or render(*given))
        written = report.write_report(run, previous).read_bytes()
    is_same = written == report.redraw(run).read_bytes()
    assert is_same
    return bool(drawn)


def edit_manifest(run, **entries):
    (run / "manifest.json").write_text(json.dumps(read_manifest(run) | entries))


def test_a_reused_page_has_its_own_runs_date_id_and_changes(runs, monkeypatch):
    edit_manifest(runs[1], created="2041-02-03T04:05:06+00:00")
    assert not is_drawn(*runs, monkeypatch)
    page = (runs[1] / "report.html").read_text(encoding="utf-8")
    assert [text in page for text in ("2041-02-03", runs[1].name, "Nothing has changed")] == [True] * 3


@pytest.mark.parametrize(
    "damage", [None, lambda page: page[:-1000], lambda page: page.replace(b"Overview", b"Overvieu")]
)
def test_a_missing_or_damaged_page_is_drawn(runs, damage, monkeypatch):
    page = runs[0] / "report.html"
    if damage:
        page.write_bytes(damage(page.read_bytes()))
    else:
        page.unlink()
    assert is_drawn(*runs, monkeypatch)


@pytest.mark.parametrize(
    "entries",
    [
        {"publication": {"state": "what-if"}},
        {"data": {"files": [{"name": "renamed.csv", "sha256": "0" * 64}]}},
    ],
)
def test_a_page_that_would_say_something_else_is_drawn(runs, entries, monkeypatch):
    edit_manifest(runs[1], **entries)
    assert is_drawn(*runs, monkeypatch)


def test_a_page_of_other_templates_is_drawn(runs, monkeypatch):
    monkeypatch.setattr("mortality.report.reuse.report_code", lambda: "other")
    assert is_drawn(*runs, monkeypatch)
