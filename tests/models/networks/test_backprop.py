import numpy as np
import pytest
import torch

import mortality as mt
from mortality.models.networks.rmsprop import BilinearTerm, gradients
from tests.models.statuses import warned_fit

AGE, YEAR = np.linspace(0, 1, 15)[:, None], np.arange(30)
LEVEL = -5 + 3 * AGE + np.array([0, 0.2, -0.1])[:, None, None]
B = (1.5 - AGE) / (1.5 - AGE).sum()


def ragged(y):
    y = y.copy()
    y[1, :, :8] = y[2, :, -3:] = np.nan
    return y


def test_gradient_matches_autograd():
    rng = np.random.default_rng(0)
    shapes = (3, 4, 5), (3, 4, 5), (3, 4), (1, 4, 2), (1, 5, 2), (3, 4, 1), (3, 5, 1)
    y, weight, *values = (rng.random(shape) for shape in shapes)
    a, b, k, own_b, own_k = leaves = [torch.tensor(value, requires_grad=True) for value in values]
    own = own_b @ own_k.mT
    squares = (a[..., None] + b @ k.mT + own - torch.tensor(y)) ** 2 + 0.3 * own**2
    (torch.tensor(weight) * squares / 2).sum().backward()
    found = gradients(
        y, weight, values[0], [BilinearTerm(*values[1:3]), BilinearTerm(*values[3:], ridge=0.3)]
    )
    for ours, leaf in zip(found, leaves, strict=True):
        np.testing.assert_allclose(ours, leaf.grad)


def test_lee_carter_reaches_the_svd(world):
    ours, exact = (mt.model(name).fit(world) for name in ("lc_backprop", "lc_svd"))
    np.testing.assert_allclose(ours.forecast(10).rate, exact.forecast(10).rate, rtol=0.01)
    np.testing.assert_allclose(ours.parameters.bx, exact.parameters.bx, atol=1e-3)


def test_lee_carter_fits_around_gaps(panel_of):
    truth = LEVEL + B * -0.3 * YEAR
    y = truth.copy()
    y[0, 3, -6:] = np.nan
    np.testing.assert_allclose(
        np.log(mt.model("lc_backprop").fit(panel_of(y)).fitted[:, 0]), truth, atol=0.01
    )


@pytest.mark.parametrize("factors", [1, 2])
def test_cae_recovers_the_common_age_effect(panel_of, factors):
    k = np.random.default_rng(1).normal(-0.3, 0.4, (2, 3, 1, 30)).cumsum(axis=-1)
    y = ragged(LEVEL + B * k[0] + (factors - 1) * 0.03 * np.cos(6 * AGE) * k[1])
    fit = mt.model("cae_backprop", factors=factors).fit(panel_of(y))
    np.testing.assert_allclose(np.log(fit.fitted[:, 0]), y, atol=0.01)
    if factors == 1:
        np.testing.assert_allclose(fit.parameters.bx[:, 0], np.tile(B.T, (3, 1)), atol=1e-3)


def test_cae_counts_overlapping_people_once(panel_of):
    y = LEVEL + np.stack([B[::-1], B, B]) * -0.3 * YEAR
    fit = mt.model("cae_backprop").fit(panel_of(y, ["FRACNP", "FRATNP", "BEL"]))
    np.testing.assert_allclose(fit.parameters.bx.sel(country="BEL")[0], B[:, 0], atol=1e-3)


@pytest.mark.parametrize("specific", ["ar1", "rwd"])
def test_acf_recovers_the_common_trend(panel_of, specific):
    own = 0.03 * np.cos(AGE * np.array([5, 8, 11])[:, None, None])
    trend = LEVEL + B * -0.3 * np.arange(50)
    y = ragged(trend[..., :30] + own * np.random.default_rng(2).normal(size=(3, 1, 30)))
    fit = mt.model("acf_backprop", specific=specific).fit(panel_of(y))
    np.testing.assert_allclose(np.log(fit.fitted[:, 0]), y, atol=0.02)
    np.testing.assert_allclose(fit.parameters.Bx[0, 0], B[:, 0], atol=3e-3)
    error = np.abs(np.log(fit.forecast(20).rate.values[:, 0, :, -1]) - trend[..., -1])
    assert error.max() < (0.04 if specific == "ar1" else 0.2)


def test_too_few_epochs_are_reported(world):
    warned_fit(mt.model("lc_backprop", epochs=2), world, "did not converge", "after 2 epochs")
