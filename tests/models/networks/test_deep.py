import subprocess
import sys

import numpy as np
import pytest
import torch

import mortality as mt
from mortality.errors import FitWarning, InputError
from mortality.models.networks.cells import Encoding
from mortality.models.networks.hardware import find_device
from mortality.models.networks.training import choose_schedule
from mortality.panel.dataset import as_panel
from mortality.panel.population import pooled_once, populations
from mortality.studies.samples import pooled_sample


def gompertz(countries, years, ages=20):
    """Log rates that fall by 2% a year."""
    country, age, year = np.ogrid[:countries, :ages, :years]
    return -5 + 0.2 * country + 0.1 * age - 0.02 * year


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(f"deep{i}", {}) for i in range(1, 6)],
        ("deep6", {"precision": "float32"}),
        ("deep6", {"precision": "bfloat16", "cohort": True}),
    ],
)
def test_recovers_and_extends_a_known_surface(panel_of, name, options):
    truth = gompertz(2, 35)
    noisy = truth[..., :30] + np.random.default_rng(0).normal(0, 0.03, (2, 20, 30))
    fit = mt.model(name, members=1, **options).fit(panel_of(noisy))
    assert np.abs(np.log(fit.fitted.values[:, 0]) - truth[..., :30]).mean() < 0.04
    # Holding the last true rates would miss by 0.06.
    assert np.abs(np.log(fit.forecast(5).rate.values[:, 0]) - truth[..., 30:]).mean() < 0.045


@pytest.mark.parametrize("ages", [None, 5 * np.arange(20)])
def test_ten_years_keep_their_trend_for_sixty(panel_of, ages):
    fit = mt.model("deep6", members=1).fit(panel_of(gompertz(1, 10), ages=ages))
    forecast = fit.forecast(60).rate
    drift = np.log(forecast.isel(year=-1) / forecast.isel(year=0)) / 59
    assert ((drift > -0.03) & (drift < -0.01)).all()
    np.testing.assert_array_equal(fit.forecast(3).rate, forecast[..., :3])


def test_parameters_are_labelled(world):
    parameters = mt.model("deep6", epochs=2).fit(world.sel(age=slice(60, 69))).parameters
    for dim in ("age", "country", "sex"):
        assert parameters[f"{dim}_embedding"].dims == ("member", dim, "embedding")
        assert parameters[f"{dim}_embedding"].notnull().all()
    assert parameters.validation_loss.sizes == parameters.training_loss.sizes == {"member": 2, "epoch": 2}


def test_threads_and_global_generator_neither_matter_nor_change(world):
    before, state, results = torch.get_num_threads(), torch.get_rng_state(), []
    try:
        for threads in (1, 2):
            torch.set_num_threads(threads)
            results.append(mt.model("deep6", epochs=1, members=1).fit(world).forecast(3).rate)
            assert torch.get_num_threads() == threads
    finally:
        torch.set_num_threads(before)
    np.testing.assert_array_equal(*results)
    assert torch.equal(state, torch.get_rng_state())


def test_gaps_are_not_trained_on_and_overlaps_count_once(panel_of):
    y = gompertz(3, 10)
    y[1, 4, 2:5] = np.nan
    group = pooled_once(populations(as_panel(panel_of(y, ["FRACNP", "FRATNP", "SWE"]))))
    cells = Encoding(group, cohort=False).cells(group)
    assert len(cells) == 597
    france, sweden = cells.weight[:397].sum(), cells.weight[397:].sum()
    assert france / sweden == pytest.approx(1, abs=0.06)


def test_a_missing_device_is_named(world):
    with pytest.warns(FitWarning, match="device 'cuda:99' is not available"):
        fit = mt.model("deep6", device="cuda:99").fit(world)
    assert (fit.status.state == "failed").all()


def test_options_load_without_torch():
    code = "import sys, mortality as mt; mt.model('deep6'); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_deep6_on_the_76_populations(hmd):
    panel = pooled_sample(hmd, 99)
    forecast = mt.model("deep6").fit(panel.sel(year=slice(None, 1999))).forecast(17).rate
    mse = ((forecast - panel.rate).sel(year=slice(2000, 2016)) ** 2).mean(["age", "year"]) * 1e4
    assert mse.count() == 76
    assert mse.mean() <= 2.9
    assert mse.median() <= 1.45


def test_merged_cells_are_the_means_of_their_observed_years(world):
    gappy = world.sel(country=["AVE"], sex=["male"]).copy(deep=True)
    gappy["rate"].loc[{"age": 40, "year": 2009}] = np.nan
    (population,) = group = populations(gappy)
    encoding = Encoding(group, cohort=False)
    single, merged = (encoding.cells(group, years) for years in (1, 4))
    assert len(merged) == 50 * 8 and merged.weight[:8].tolist() == [0.5, *[1] * 6, 0.75]
    assert merged.inputs.numbers[7] == single.inputs.numbers[27]  # 2007, the middle of 2006-2008
    last = encoding.log_rate(merged.target)[0, -1]
    assert last == pytest.approx(population.log_rate[0, -4:-1].mean(), abs=1e-5)


def test_only_large_data_trains_quickly_and_only_if_allowed():
    quick, full = (choose_schedule(500_000, 60, None, each) for each in (True, False))
    assert (
        quick.merged == 4
        and 4 * quick.epochs * quick.steps * quick.batch < full.epochs * full.steps * full.batch
    )
    assert choose_schedule(50_000, 60, None, True) == choose_schedule(50_000, 60, None, False)
    assert (
        choose_schedule(500_000, 5, 7, True).merged == 1 and choose_schedule(500_000, 5, 7, True).epochs == 7
    )


def test_a_device_error_without_a_message_is_named_by_its_type(monkeypatch):
    def fail(name):
        raise AssertionError

    monkeypatch.setattr("torch.device", fail)
    with pytest.raises(InputError, match=r"not available \(AssertionError\)"):
        find_device("cuda")
