import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import approx_fprime

from mortality.models.autoencoder.network import AutoencoderNetwork, phi

X = np.random.default_rng(0).normal(size=(12, 10))
NETWORKS = [AutoencoderNetwork.of_shape(10, *shape) for shape in [(3, 2, False), (2, 3, False), (4, 1, True)]]


def test_the_transfer_function_is_the_papers():
    assert_allclose(phi(X), 2 / (1 + np.exp(-X)) - 1)


@pytest.mark.parametrize("network", NETWORKS)
def test_the_gradient_matches_finite_differences(network):
    weights = np.random.default_rng(1).normal(size=network.size)
    numeric = approx_fprime(weights, lambda w: network.loss_and_gradient(w, X)[0], 1e-7)
    assert_allclose(network.loss_and_gradient(weights, X)[1], numeric, atol=1e-4)


@pytest.mark.parametrize("network", NETWORKS)
def test_the_loss_of_each_candidate_is_its_squared_error(network):
    candidates = np.random.default_rng(1).normal(size=(5, network.size))
    one_by_one = [((network.decode(w, network.encode(w, X)) - X) ** 2).sum() for w in candidates]
    assert_allclose(network.losses(candidates, X), one_by_one)


def test_each_outer_neuron_has_its_own_band_of_ages():
    w1, _, _, w4 = NETWORKS[0].layers(np.ones(NETWORKS[0].size))
    assert_array_equal(w1, np.eye(3)[[0, 0, 0, 0, 1, 1, 1, 2, 2, 2]])
    assert_array_equal(w4, w1.T)
