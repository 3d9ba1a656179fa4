import numpy as np
import pytest
import torch

from mortality.models.networks import hardware
from mortality.models.networks.cells import NetworkInputs
from mortality.models.networks.network import WIDTH, Architecture, FeedForwardNetwork
from mortality.models.networks.training import Adam, draw_batches


def textbook(architecture, table, weights, biases, labels, numbers, masks):
    x = features = torch.cat([table[labels].flatten(1), numbers], 1)
    for i, mask in enumerate(masks):
        if architecture.skip and i == len(masks) - 1:
            x = torch.cat([x, features], 1)
        z = x @ weights[i] + biases[i]
        x = (torch.tanh(z / 2) if architecture.tanh else torch.relu(z)) * mask
    return torch.sigmoid(x @ weights[-1] + biases[-1])[:, 0]


# In bfloat16, rounding switches a few ReLUs that are near 0.
@pytest.mark.parametrize(("precision", "tolerance"), [(torch.float32, 1e-4), (torch.bfloat16, 0.2)])
@pytest.mark.parametrize("tanh", [False, True])
@pytest.mark.parametrize(("layers", "skip", "numbers"), [(2, False, 1), (5, False, 2), (5, True, 1)])
def test_gradient_matches_autograd(layers, skip, numbers, tanh, precision, tolerance):
    rng, architecture = np.random.default_rng(0), Architecture(layers, tanh, skip, 9, numbers)
    network = FeedForwardNetwork(architecture, rng, torch.device("cpu"), precision)
    inputs = NetworkInputs(rng.integers(9, size=(200, 3)), rng.normal(size=(200, numbers)).astype("f"))
    rows = torch.tensor(inputs.labels), torch.tensor(inputs.numbers)
    target, weight = torch.tensor(rng.random((2, 200), dtype="f"))
    masks = torch.tensor(rng.random((layers, 200, WIDTH)) > 0.1)
    values, ours = network.values, network.gradient
    leaves = [p.clone().requires_grad_() for p in (values.embeddings, *values.weights, *values.biases)]
    parameters = leaves[0], leaves[1 : layers + 2], leaves[layers + 2 :]
    loss = (weight * (textbook(architecture, *parameters, *rows, masks) - target) ** 2).mean()
    loss.backward()

    for _ in range(2):  # nothing may be left over from an earlier batch
        total = network.backpropagate(*rows, target, weight, list(masks.to(precision) * architecture.gain))

    assert total / 200 == pytest.approx(loss.item(), rel=tolerance)
    for found, leaf in zip((ours.embeddings, *ours.weights, *ours.biases), leaves, strict=True):
        assert (found - leaf.grad).norm() < tolerance * leaf.grad.norm()
    expected = textbook(architecture, *parameters, *rows, [1] * layers).detach()
    np.testing.assert_allclose(network.predict(inputs), expected, atol=1e-6)


@pytest.mark.skipif(not hardware.has_onednn_product(), reason="this build of torch lacks oneDNN")
@pytest.mark.parametrize("with_bias", [False, True])
def test_onednns_product_matches_numpys(with_bias):
    rng = np.random.default_rng(0)
    x, weights, bias = (rng.normal(size=shape).astype("f") for shape in [(256, 144), (256, 128), 128])
    found = hardware.onednn_product(
        torch.tensor(x).T, torch.tensor(weights), torch.tensor(bias) if with_bias else None
    )
    expected = x.T.astype(float) @ weights + (bias if with_bias else 0)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_adam_matches_torch():
    ours, theirs = torch.zeros(20), torch.zeros(20, requires_grad=True)
    adam, reference = Adam(ours), torch.optim.Adam([theirs], lr=0.01, betas=(0.9, 0.99))
    for gradient in torch.tensor(np.random.default_rng(0).normal(size=(30, 20)).astype("f")):
        theirs.grad = gradient
        adam.step(gradient.clone(), 0.01)
        reference.step()
    np.testing.assert_allclose(ours, theirs.detach(), atol=1e-6)


def test_rows_are_drawn_by_their_weight_and_spread_over_batches():
    rng = np.random.default_rng(0)
    assert np.bincount(draw_batches(np.array([1.0, 3, 6]), 10, 10, rng).ravel()).tolist() == [10, 30, 60]
    even = draw_batches(np.ones(100), 5, 20, rng)
    assert sorted(even.ravel()) == list(range(100))
    assert (even // 5 == np.arange(20)).all()
