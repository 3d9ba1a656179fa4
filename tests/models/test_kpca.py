import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist, squareform
from sklearn.decomposition import KernelPCA

import mortality as mt
from mortality.errors import InputError
from tests.models.known_surfaces import C, lee_carter, noise, panel_of, walk, women

Y = lee_carter(walk(0)) + np.outer(C, walk(1, 0.0, 0.02)) + noise(0, 0.01)
CURVES = (Y - Y.mean(axis=1, keepdims=True)).T


@pytest.mark.parametrize("components", [1, 2])
@pytest.mark.parametrize(
    "options", [{"kernel": "linear"}, {"parameter": 1e-12}, {"kernel": "polynomial", "degree": 1}]
)
def test_a_linear_kernel_gives_the_svd(options, components):
    ours = mt.model("kpca", components=components, **options).fit(panel_of(X=Y))
    svd = mt.model("lc_svd", factors=components).fit(panel_of(X=Y))
    assert_allclose(ours.parameters.bx, svd.parameters.bx, rtol=1e-6)
    assert_allclose(ours.forecast(10).rate_quantile, svd.forecast(10).rate_quantile, rtol=1e-6)


@pytest.mark.parametrize(
    ("kernel", "peer", "data"),
    [
        ("rbf", {"kernel": "rbf", "gamma": 0.7}, CURVES),
        ("polynomial", {"kernel": "poly", "gamma": 1, "coef0": 0.7, "degree": 2}, CURVES),
        ("laplace", {"kernel": "precomputed"}, np.exp(-0.7 * squareform(pdist(CURVES)))),
    ],
)
def test_the_index_is_scikit_learns_component(kernel, peer, data):
    k = women(mt.model("kpca", kernel=kernel, parameter=0.7).fit(panel_of(X=Y)).parameters).kt
    assert abs(np.corrcoef(k, KernelPCA(1, **peer).fit_transform(data)[:, 0])[0, 1]) == pytest.approx(1, 1e-9)


@pytest.mark.parametrize("kernel", ["rbf", "laplace", "polynomial"])
def test_the_tuning_curve_is_each_candidates_error_in_the_held_out_years(kernel):
    panel = panel_of(X=Y)
    found = women(
        mt.model("kpca", kernel=kernel, validation_years=8).fit(panel, shock_years=[2005]).parameters
    )
    assert found.kernel_parameter == found.tuning_parameter[found.tuning_mape.values.argmin()]
    for i in (0, -1):
        fixed = mt.model("kpca", kernel=kernel, parameter=float(found.tuning_parameter[i]))
        forecast = fixed.fit(panel.sel(year=slice(None, 2000))).forecast(9).rate.drop_sel(year=2005)
        assert_allclose(found.tuning_mape[i], abs(forecast / panel.rate - 1).mean())


@pytest.mark.parametrize(
    "options", [{"kernel": "linear", "parameter": 1.0}, {"parameter": 0.0}, {"degree": 3}]
)
def test_options_that_do_not_suit_the_kernel_are_refused(options):
    with pytest.raises(InputError, match="kernel"):
        mt.model("kpca", **options)
