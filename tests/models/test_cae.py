import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import mortality as mt
from tests.models.known_surfaces import A, B, C, during, lee_carter, panel_of, walk, women


def test_recovers_the_common_age_effect_and_each_countrys_index():
    indexes = {"X": walk(0), "Y": walk(0) + walk(1, 0.0, 0.1)}
    found = mt.model("cae").fit(panel_of(**{name: lee_carter(k) for name, k in indexes.items()})).parameters
    assert_array_equal(women(found, "X").bx, women(found, "Y").bx)
    for country, k in indexes.items():
        assert_allclose(women(found, country).bx, B, rtol=1e-3)
        assert_allclose(women(found, country).kt, k, atol=1e-3)
        assert_allclose(women(found, country).ax, A)


def test_two_factors_fit_what_one_cannot():
    y = lee_carter(walk(0)) + np.outer(C, walk(1, 0.0, 0.02))
    panel = panel_of(X=y, Y=during(y + 0.2, 1980, 2005))
    one, two = (abs(np.log(mt.model("cae", factors=n).fit(panel).fitted / panel.rate)).max() for n in (1, 2))
    assert two < 1e-9 < 0.01 < one
