"""Calibration against a world whose true forecast error is known."""

from dataclasses import replace

import numpy as np
import pytest

from mortality.calibration.pension_ages import pension_age_factor
from mortality.calibration.sample import known_errors
from mortality.calibration.variance import estimate_variance, with_calibrated_variance
from mortality.estimates.estimate import Estimate
from mortality.estimates.origin_fit import OriginFit
from mortality.forecasting.error import IndexTerm, Projection
from mortality.panel.dataset import make_panel
from mortality.panel.population import populations

AGES, YEARS, STEP = np.arange(50, 90), np.arange(1980, 2011), 0.03


def history(countries, together, own_size, origins=(1990, 2000, 2010)):
    """True log rates are random walks, one for all ages or one for each band; forecasts hold the last rate."""
    rng = np.random.default_rng(0)
    walks = rng.normal(0, STEP, (countries, 1, 3, YEARS.size)).cumsum(axis=-1)
    log_rate = -4 + walks[:, :, np.zeros(AGES.size, int) if together else np.digitize(AGES, [65, 80])]
    exposure = np.full(log_rate.shape, 2e4)
    deaths = rng.poisson(exposure * np.exp(log_rate)).astype(float)
    values = {"deaths": deaths, "exposure": exposure, "rate": deaths / exposure}
    names = [f"C{i:03}" for i in range(countries)]
    panel = make_panel(values, countries=names, sexes=["male"], ages=AGES, widths=np.ones(40), years=YEARS)

    def holding(last):
        error = lambda h: [IndexTerm(np.full((AGES.size, 1), own_size), np.tri(h))]  # noqa: E731
        return Estimate(last, {}, lambda h: Projection(np.tile(last, h), error(h)))

    return {
        origin: OriginFit(
            {p.key: p for p in populations(panel, origin=origin)},
            {(name, "male"): holding(log_rate[i, 0][:, [origin - 1980]]) for i, name in enumerate(names)},
            {},
        )
        for origin in origins
    }


def calibrated_fit(fits, origin):
    return with_calibrated_variance(fits, origin, estimate_variance(known_errors(fits, origin), AGES))


def calibrated(*arguments):
    return calibrated_fit(history(*arguments), 2010).estimates["C000", "male"].project(10)


@pytest.mark.parametrize("own_size", [0.001, 0.05])
def test_intervals_too_narrow_or_too_wide_are_brought_to_the_true_size(own_size):
    sd = np.sqrt(calibrated(150, True, own_size, (1980, 1985, 2000, 2010)).variance())
    np.testing.assert_allclose(sd[:, [3, 9]].mean(axis=0), STEP * np.sqrt([4, 10]), rtol=0.12)


@pytest.mark.parametrize(("origins", "horizon"), [((1990, 2010), 1), ((1990, 2000, 2010), 10)])
def test_no_interval_narrows_where_only_one_origin_reaches(origins, horizon):
    sd = np.sqrt(calibrated(150, True, 0.1, origins).variance())
    assert (sd[:, horizon - 1 :] >= 0.999 * 0.1 * np.sqrt(np.arange(horizon, 11))).all()
    assert (sd[:, 0] < 0.06).all() == (horizon > 1)


def test_a_population_without_a_backtest_borrows_errors_but_is_not_called_calibrated():
    fits = history(20, True, 0.001)
    for origin in (1990, 2000):
        del fits[origin].estimates["C000", "male"]
    fitted = calibrated_fit(fits, 2010)
    assert fitted.calibrated == fitted.estimates.keys() - {("C000", "male")}
    assert np.sqrt(fitted.estimates["C000", "male"].project(10).variance()[0, -1]) > 0.05


@pytest.mark.parametrize(("together", "bounds"), [(True, (0.85, 1)), (False, (-0.25, 0.25))])
def test_paths_take_the_correlation_between_ages_from_past_errors(together, bounds):
    paths = np.log(calibrated_fit(history(150, together, 1e-4), 2010).paths(("C000", "male"), 2020, 3000, 0))
    assert bounds[0] < np.corrcoef(paths[0, -1], paths[-1, -1])[0, 1] <= bounds[1]
    assert np.corrcoef(paths[0, -1], paths[0, -2])[0, 1] > 0.9


def test_one_populations_luck_cannot_remove_the_models_own_error():
    assert np.sqrt(calibrated(1, True, 0.2).variance()[0, 0]) > 0.17


def test_the_first_origin_is_left_uncalibrated():
    fits = history(5, True, 0.01)
    assert (
        estimate_variance(known_errors(fits, 1990), AGES) is None and calibrated_fit(fits, 1990) == fits[1990]
    )


def test_two_years_of_evidence_are_not_extrapolated_for_decades():
    fits = history(30, True, STEP, origins=(2008, 2010))
    sd = np.sqrt(calibrated_fit(fits, 2010).estimates["C000", "male"].project(30).variance()[:, -1])
    assert (sd >= STEP * np.sqrt(30) * 0.999).all() and (sd < 1.6 * STEP * np.sqrt(30)).all()


def test_errors_that_cancel_between_ages_do_not_widen_life_expectancy():
    fits = history(100, True, STEP, (1985, 1995, 2010))
    forecasts = known_errors(fits, 2010)
    terms = [forecast.projection.errors for forecast in forecasts]
    assert pension_age_factor(forecasts, terms, AGES) == pytest.approx(1, abs=0.2)
    # The same errors, but with opposite signs at neighbouring ages.
    sign = (-1.0) ** AGES[:, None]
    medians = [np.exp(each.at_test_years(each.projection.log_rate)) for each in forecasts]
    rough = [
        replace(each, rate=m * (each.rate / m) ** sign) for each, m in zip(forecasts, medians, strict=True)
    ]
    assert pension_age_factor(rough, terms, AGES) < 0.5
    assert pension_age_factor(rough, terms, AGES - 30) == 1
