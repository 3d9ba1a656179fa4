import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_t

import mortality as mt
from mortality.models import tppca
from mortality.models.tppca import fit_tppca
from tests.models.known_surfaces import AGES, YEARS, B, during, lee_carter, noise, panel_of, walk, women
from tests.models.statuses import warned_fit

CLEAN = lee_carter(walk(0)) + noise(0, 0.01)
PANDEMIC = CLEAN + np.outer(np.linspace(0.0, 0.5, AGES.size), np.isin(YEARS, [1971, 1972, 1973]))


def test_recovers_the_parameters_of_a_t_distribution():
    b = np.linspace(1.0, 2.0, 8)
    y = multivariate_t(np.arange(8.0), np.outer(b, b) + 0.25 * np.eye(8), df=5, seed=0).rvs(4000).T
    fit = fit_tppca(y, 1)
    assert fit.converged
    assert_allclose([fit.nu, fit.s2], [5, 0.25], rtol=0.08)
    assert_allclose(abs(fit.axes[:, 0]) * np.sqrt(fit.eigenvalues - fit.s2), b, rtol=0.05)
    assert_allclose(fit.a, np.arange(8.0), atol=0.1)


@pytest.mark.parametrize("nu", [None, 4.0])
@pytest.mark.parametrize("factors", [1, 2])
def test_the_likelihood_is_scipys_and_never_falls(factors, nu):
    fit = fit_tppca(PANDEMIC, factors, nu)
    assert fit.log_likelihood.size > 3
    assert (np.diff(fit.log_likelihood) > -1e-8).all()
    scale = fit.axes * (fit.eigenvalues - fit.s2) @ fit.axes.T + fit.s2 * np.eye(AGES.size)
    assert_allclose(fit.log_likelihood[-1], multivariate_t(fit.a, scale, df=fit.nu).logpdf(PANDEMIC.T).sum())


@pytest.mark.parametrize(
    ("robust", "classical"), [("lc_tppca", "lc_svd"), ("acf_tppca", "acf"), ("cae_tppca", "cae")]
)
def test_tends_to_the_svd_as_the_degrees_of_freedom_grow(robust, classical):
    panel = panel_of(X=PANDEMIC, Y=during(lee_carter(walk(1)) + noise(1, 0.01), 1975, 2009))
    limit = mt.model(classical).fit(panel).forecast(10).rate
    fits = [mt.model(robust, degrees_of_freedom=nu).fit(panel) for nu in (10, 1e4, 1e8)]
    far, near, there = (abs(fit.forecast(10).rate / limit - 1).max() for fit in fits)
    assert there < 1e-5 < near < far


@pytest.mark.parametrize(
    ("robust", "classical", "b"),
    [("lc_tppca", "lc_svd", "bx"), ("acf_tppca", "acf", "Bx"), ("cae_tppca", "cae", "bx")],
)
def test_a_pandemic_gets_little_weight_and_barely_moves_b(robust, classical, b):
    panel = panel_of(X=PANDEMIC, Y=PANDEMIC + noise(1, 0.01))
    ours, theirs = (women(mt.model(name).fit(panel).parameters) for name in (robust, classical))
    assert abs(ours[b] - B).max() < 0.25 * abs(theirs[b] - B).max()
    weight = ours.get("common_weight", ours.weight)
    assert sorted(weight.sortby(weight).year.values[:3]) == [1971, 1972, 1973]


def test_a_short_series_does_not_collapse_unless_nu_is_fixed_too_low():
    short = CLEAN[:, :6]
    assert 0.005 < np.sqrt(fit_tppca(short, 1).s2) < 0.02
    with pytest.raises(ValueError, match=r"degrees_of_freedom above 13\.5"):
        fit_tppca(short, 1, 1.0)


def test_stopping_early_is_reported(monkeypatch):
    monkeypatch.setattr(tppca, "MAX_ITERATIONS", 2)
    fit = warned_fit(mt.model("lc_tppca"), panel_of(X=PANDEMIC), "did not converge", "after 2 iterations")
    assert women(fit.parameters).converged == 0
