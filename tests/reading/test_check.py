import io

import numpy as np
from rich.console import Console

import mortality as mt
from mortality.panel.dataset import make_panel
from mortality.reading.overview import print_check, summarise


def steady(country="A"):
    exposure = np.full((1, 3, 3, 8), 10_000.0)
    exposure[:, 2] *= 2
    values = {"deaths": exposure / 100, "exposure": exposure, "rate": np.full(exposure.shape, 0.01)}
    ages = {"ages": np.arange(60, 63), "widths": np.array([1, 1, np.inf])}
    sexes = ["female", "male", "total"]
    return make_panel(values, countries=[country], sexes=sexes, years=np.arange(2000, 2008), **ages)


def printed(panel):
    stream = io.StringIO()
    print_check(panel, Console(file=stream, width=100))
    return stream.getvalue()


def test_coverage_zeros_and_gaps():
    panel = steady().sel(sex=["female"])
    for name in panel:
        panel[name].loc[{"year": [2000, 2003]}] = np.nan
    panel["exposure"].loc[{"age": 60, "year": 2007}] = 100
    for name in ("deaths", "rate"):
        panel[name].loc[{"age": 60, "year": 2007}] = 0
    (found,) = summarise(panel).populations
    assert (found.ages, found.years, found.missing_years) == ("60-62+", (2001, 2007), (2003,))
    assert (found.zeros, found.gaps, found.deaths, found.suspects) == (1, 3, 1700, ())
    assert "lacks the years 2003" in printed(panel)


def test_a_slipped_digit_is_suspect():
    # An open group could not have so low a death rate.
    panel = steady().assign_coords(age_width=("age", np.ones(3)))
    assert "No suspect cells" in printed(panel)
    for name in ("deaths", "rate"):
        panel[name].loc[{"sex": "male", "age": 61, "year": 2004}] *= 10
    suspects = [(p.sex, s.count, s.age, s.year) for p in summarise(panel).populations for s in p.suspects]
    assert suspects == [("male", 1, 61, 2004), ("total", 1, 61, 2004)]
    assert "total deaths differ from female plus male. (1 cell, at age 61 in 2004)" in printed(panel)


def test_a_slipped_digit_in_the_last_year_is_suspect_too():
    panel = steady().sel(sex=["male"])
    for name in ("deaths", "rate"):
        panel[name].loc[{"age": 61, "year": 2007}] *= 10
    (found,) = summarise(panel).populations
    assert [(each.count, each.age, each.year) for each in found.suspects] == [(1, 61, 2007)]


def test_deaths_alone_are_shown(tmp_path):
    (tmp_path / "d.csv").write_text("country,sex,year,age,deaths\n[/red],F,2000,60,1234\n")
    text = printed(mt.read(tmp_path / "d.csv"))
    assert "[/red] female cannot be forecast: exposures are missing" in text
    assert "1,234" in text and "d.csv" in text
