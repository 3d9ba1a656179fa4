import numpy as np
import pytest

import mortality as mt
from mortality.report.colours import pens

POPULATION = {"country": "AVE", "sex": "male"}


@pytest.fixture(scope="module")
def results(usual_run):
    return mt.open_results(usual_run)


@pytest.fixture(scope="module")
def fit(world):
    return mt.model("lc_poisson").fit(world)


def traces(figure):
    return {trace.name: trace for trace in figure.data}


def test_stored_results_default_to_the_reports_model_and_colours(results, usual_run):
    figure = mt.plot.life_expectancy(usual_run, **POPULATION, age=65)
    drawn, stored = traces(figure), results["forecast"].to_dataset().sel(model="blend", **POPULATION)
    np.testing.assert_allclose(drawn["blend"].y, stored.life_expectancy.sel(age=65).dropna("year"))
    top = stored.life_expectancy_quantile.sel(at_age=65, quantile=0.975).dropna("year")
    np.testing.assert_allclose(drawn["95%"].y[: top.size], top)
    np.testing.assert_allclose(
        drawn["observed"].y, results["observed"]["life_expectancy"].sel(age=65, **POPULATION), 1e-6
    )
    assert drawn["blend"].line.color == pens(["blend"])["blend"].colour
    assert "simulated" in figure.layout.title.subtitle.text


def test_a_backtest_with_two_models(results):
    drawn = traces(mt.plot.rates(results, **POPULATION, age=80, models=["lc_svd", "cbd"], origin=1995))
    stored = results["backtest"]["rate"].sel(origin=1995, age=80, model="cbd", **POPULATION)
    np.testing.assert_allclose(drawn["cbd"].y, 1000 * stored)
    assert "95%, uncalibrated" in drawn


def test_a_fits_life_expectancy_agrees_with_its_simulated_life_tables(fit):
    drawn = traces(mt.plot.life_expectancy(fit, **POPULATION))
    central = mt.life_table(fit.forecast().rate.sel(POPULATION).dropna("year")).ex.sel(age=40)
    np.testing.assert_allclose(drawn["lc_poisson"].y, central)
    last = mt.life_table(fit.simulate().sel(POPULATION).isel(year=-1)).ex.sel(age=40)
    ends = drawn["80%, uncalibrated"].y[central.size - 1 : central.size + 1]
    np.testing.assert_allclose(ends, last.quantile([0.9, 0.1]), atol=1e-3)


def test_a_fits_age_curve_parameters_and_residuals(fit):
    drawn = traces(mt.plot.age_curve(fit, **POPULATION, year=2020))
    np.testing.assert_allclose(drawn["lc_poisson"].y, 1000 * fit.forecast().rate.sel(year=2020, **POPULATION))
    estimated = fit.parameters.sel(POPULATION)
    np.testing.assert_allclose(traces(mt.plot.parameters(fit, **POPULATION))["kt"].y, estimated.kt)
    np.testing.assert_allclose(mt.plot.residuals(fit, **POPULATION).data[0].z, estimated.residual, atol=1e-5)


def test_one_population_of_rates_alone_needs_no_labels(world):
    data = world[["rate"]].sel(country=["AVE"], sex=["male"]).assign_coords(country=["<b>$x$"])
    fit = mt.model("lc_svd").fit(data)
    figure = mt.plot.residuals(fit)
    np.testing.assert_allclose(figure.data[0].z, np.log(data.rate / fit.fitted)[0, 0])
    assert not {"<", "$"} & set(figure.layout.title.text)


def test_stored_parameters_and_the_league(results):
    assert {"kt 1", "kt 2"} <= set(traces(mt.plot.parameters(results, **POPULATION, model="cbd")))
    (bars,) = mt.plot.league(results, "mape", origin=2002).data
    mean = results["scores"]["mape"].sel(origin=2002).drop_sel(model="cbd").mean(["country", "sex"])
    assert dict(zip(bars.y, bars.x, strict=True)) == pytest.approx(mean.to_series().to_dict())


@pytest.mark.parametrize(
    ("chart", "arguments", "message"),
    [
        ("rates", {}, "Choose a country: AVE"),
        ("rates", {"country": "AVR", "sex": "male"}, "Did you mean AVE"),
        ("rates", POPULATION | {"age": 120}, "Unknown age"),
        ("rates", POPULATION | {"models": "lc_sdv"}, "Did you mean lc_svd"),
        ("rates", POPULATION | {"origin": 1990}, "Unknown origin"),
        ("life_expectancy", POPULATION | {"models": "cbd"}, "cbd has no such forecast"),
        ("age_curve", POPULATION | {"year": 1990}, "Unknown forecast year"),
        ("parameters", POPULATION, "blend has no age, period or cohort"),
    ],
)
def test_bad_choices_are_named(results, chart, arguments, message):
    with pytest.raises(mt.InputError, match=message):
        getattr(mt.plot, chart)(results, **arguments)


def test_a_fit_has_no_backtests(fit):
    with pytest.raises(mt.InputError, match="no backtests"):
        mt.plot.rates(fit, **POPULATION, origin=1999)
    with pytest.raises(mt.InputError, match="Expected stored results"):
        mt.plot.league(fit)
