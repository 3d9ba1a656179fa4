import html
import re
import shutil

import pytest

import mortality as mt
from mortality.errors import StorageError
from mortality.report import redraw


def changes(run):
    page = (run / "report.html").read_text(encoding="utf-8")
    section = re.search(r'<section id="view-changes".*?</section>', page, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", section)).split())


@pytest.fixture(scope="module")
def earlier(make_run, world):
    return make_run(world.sel(year=slice(None, 2008)), models="lc_svd", origins="none")


@pytest.fixture
def rerun(make_run, earlier, world, tmp_path):
    """A second run, in a copy of the earlier run's folder."""
    out = shutil.copytree(earlier.parent.parent, tmp_path / "results")

    def run(data=None, **settings):
        data = world.sel(year=slice(None, 2008)) if data is None else data
        return make_run(data, out, **{"models": "lc_svd", "origins": "none"} | settings)

    return run


def test_a_first_run_and_an_unchanged_one(earlier, rerun):
    assert "first run" in changes(earlier)
    assert "Nothing has changed" in changes(rerun())


def test_new_and_revised_data_and_the_moves_that_follow(earlier, rerun, world):
    data = world.copy(deep=True)
    for name in ("deaths", "rate"):
        data[name].loc["AVE", "male", 70:72, 2007:2008] *= 1.5
    run = rerun(data)
    text = changes(run)
    assert "(AVE), male New years: 2009. 6 cells revised in 2007\N{EN DASH}2008;" in text
    assert "a rate is +50%" in text
    assert "(AVE), female New years: 2009. Avelonia" in text
    assert "different cohorts" in text
    old, new = (
        mt.open_results(each)["forecast"].to_dataset().sel(age=65, year=2016) for each in (earlier, run)
    )
    for name, title, decimals in (
        ("life_expectancy", "at 65 in 2016", 2),
        ("annuity_factor", "Annuity factor", 3),
    ):
        where = abs(new[name] - old[name]).argmax(...)
        first_row = re.search(rf"{title}.*?Move [^(]*\((\w+)\), (\w+) (\S+) (\S+)", text).groups()
        before, now = old[name][where], new[name][where]
        assert first_row == (
            now.country,
            now.sex,
            f"{before.item():.{decimals}f}",
            f"{now.item():.{decimals}f}",
        )


def test_other_terms_and_populations_are_named_and_not_compared(rerun):
    text = changes(rerun(interest=0.01, countries="AVE,CAL"))
    assert "Setting interest 0.03 0.01" in text
    assert "Not compared: the terms were age 65 in 2009 at 3.00%, and are age 65 in 2009 at 1.00%" in text
    assert "BRI, male No longer in the run" in text
    assert "has not moved" in text


def test_another_model_is_not_compared_and_lost_counts_are_no_revision(rerun, world):
    text = changes(rerun(world[["rate"]], models="naive", ages="60-89"))
    assert "did not have naive, so no forecast is compared" in text
    assert "Now rates alone" in text
    assert "revised in" not in text


def test_a_damaged_or_pruned_previous_run_is_said_to_be_so(earlier, rerun):
    run = rerun(horizon=5)
    assert "Setting horizon 8 5" in changes(redraw(run.parent.parent).parent)
    previous = run.parent / earlier.name
    next((previous / "results.zarr/forecast/annuity_factor").glob("0*")).unlink()
    assert "is damaged" in changes(redraw(run).parent)
    shutil.rmtree(previous)
    assert "no longer in the folder" in changes(redraw(run).parent)


def test_a_redraw_gives_the_same_page_or_leaves_the_old_one_intact(rerun, monkeypatch):
    run = rerun()
    page, files = (run / "report.html").read_bytes(), set(run.iterdir())
    assert redraw(run).read_bytes() == page

    def full_disk(*_):
        yield "half a page"
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("mortality.report.render", full_disk)
    with pytest.raises(StorageError, match="No space left"):
        redraw(run)
    assert ((run / "report.html").read_bytes(), set(run.iterdir())) == (page, files)
    next((run / "results.zarr/forecast/rate").glob("0*")).unlink()
    with pytest.raises(mt.InputError, match="damaged"):
        redraw(run)
