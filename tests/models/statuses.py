"""The status of a fit that warns, for the tests of the models' findings and obstacles."""

import pytest

import mortality as mt


def warned_fit(model, panel, *phrases, state="ok"):
    """The fit, which must warn, and have a population in that state whose reason holds all the phrases."""
    with pytest.warns(mt.FitWarning):
        fit = model.fit(panel)
    reasons = fit.status["reason"].values[fit.status["state"].values == state]
    assert any(all(phrase in reason for phrase in phrases) for reason in reasons), fit.status["reason"].values
    return fit
