from functools import partial

import numpy as np
import pytest

import mortality as mt
from mortality.models.apc import fitter
from mortality.models.apc.newton import maximise
from tests.models.statuses import warned_fit


def test_a_fit_that_does_not_converge_is_reported(truth, panel_of, monkeypatch):
    panel = panel_of(truth("rh")[0])
    finished = mt.model("rh").fit(panel).parameters["deviance"].item()
    monkeypatch.setattr(fitter, "maximise", partial(maximise, max_iterations=1))
    parameters = warned_fit(mt.model("rh"), panel, "did not converge", "after 1 iterations").parameters
    assert parameters["converged"] == 0
    assert parameters["deviance"] > finished


@pytest.mark.parametrize("trend", [-0.02, 0.02])
def test_a_free_cohort_trend_is_found_whatever_its_sign(trend, truth, panel_of):
    log_rate = truth("rh")[0] + trend * (np.arange(40) - np.arange(30)[:, None])
    panel = panel_of(log_rate, seed=None)
    free, zero = (mt.model("rh", clip=0, cohort_trend=t).fit(panel).parameters for t in ("free", "zero"))
    assert free["deviance"] < 1e-3 < 10 < zero["deviance"]
    for found, slope in ((free, trend), (zero, 0.0)):
        assert np.polyfit(found["cohort"], found["gc"].squeeze(), 1)[0] == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize("name", ["lc_poisson", "lc_gaussian", "apc", "rh", "cbd", "m7", "plat"])
def test_rates_that_never_change_are_forecast_unchanged(name, panel_of):
    log_rate = np.linspace(-5, -2, 30)[:, None] + np.zeros(40)
    fit = mt.model(name).fit(panel_of(log_rate, seed=None))
    np.testing.assert_allclose(np.log(fit.forecast(40)["rate"].squeeze()), log_rate, atol=1e-5)
