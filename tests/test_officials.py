"""The scoring behind docs/officials.md, on cases that can be worked by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from benchmarks import officials

YEARS = np.arange(2010, 2025)
RISING = xr.DataArray(80.0 + 0.2 * (YEARS - 2010), {"year": YEARS}).expand_dims(country=["X"], sex=["male"])
UN = pd.DataFrame({"first_year": [2010, 2015, 2020], "e0": [80.0, 81.5, 83.0]}).assign(
    revision=2012, country="X", sex="male", width=5, e0_95l=79.0, e0_80l=79.5, e0_80u=81.0, e0_95u=84.0
)


def ours(origin):
    """Too high by 0.2. Each path errs one way and then the other, so that a fifth is left in five years' mean."""
    swing = xr.DataArray(np.outer((-1) ** YEARS, np.linspace(-5, 5, 1001)), dims=["year", "path"])
    return xr.Dataset({"e0": RISING + 0.2, "e0_paths": RISING + 0.2 + swing})


def test_a_period_needs_all_its_years_but_for_the_one_that_the_data_ends_in():
    judged = officials.with_outcomes(UN, RISING.where(~RISING.year.isin([2019, 2023, 2024])))
    assert judged.set_index("first_year")["observed"].to_dict() == pytest.approx({2010: 80.4, 2020: 82.2})


def test_both_are_scored_on_the_means_of_the_same_periods():
    both = officials.cases(officials.with_outcomes(UN[:2], RISING), ours, lag=3)
    found = officials.scores(both, ["revision"]).loc[2012]
    assert found["error"].to_dict() == pytest.approx({"UN": 0.25, "blend": 0.2})
    assert found["bias"].to_dict() == pytest.approx({"UN": -0.15, "blend": 0.2})
    assert found["in_80"].to_dict() == {"UN": 50, "blend": 100}
    assert found["width_95"].to_dict() == pytest.approx({"UN": 5, "blend": 1.9})
    assert found["cases"].to_dict() == {"all": 2, "blend closer": 1}


def test_a_revision_is_left_out_if_we_would_have_seen_a_year_that_it_projects():
    two = officials.with_outcomes(pd.concat([UN, UN.assign(revision=2010)], ignore_index=True), RISING)
    assert set(officials.cases(two, ours, lag=2)["revision"]) == {2010}
