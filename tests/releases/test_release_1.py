"""Programs written against release 1, commit 6c614ce. This file and its record passed there.

Never edit either to make them pass: a failure is a broken promise to users. A later release adds its own.
"""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
import xarray as xr

import mortality as mt
from flows import deployments
from flows.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

RECORD = json.loads(Path(__file__).with_name("release_1.json").read_text())
DIMS = ("country", "sex", "age", "year")


@pytest.fixture(scope="module")
def panel():
    return mt.simulated_world(3, ages=(50, 99), years=(1985, 2014), ragged=False, seed=4)


@pytest.fixture(scope="module")
def fit(panel):
    return mt.model("lc_svd").fit(panel, seed=1, shock_years=(), regions=None)


@pytest.mark.parametrize("path", RECORD["functions"])
def test_every_call_still_binds(path, fit):
    owner, _, name = path.rpartition(".")
    owners = {"mt": mt, "plot": mt.plot, "model": mt.model("lc_svd"), "fit": fit, "deployments": deployments}
    assert name in getattr(owners[owner], "__all__", [name])
    now, then = inspect.signature(getattr(owners[owner], name)).parameters, RECORD["functions"][path]
    for place, (argument, kind, required) in enumerate(then):
        if kind.startswith("VAR"):
            assert kind in [each.kind.name for each in now.values()]
        else:
            assert required or now[argument].default is not inspect.Parameter.empty
            assert now[argument].kind.name in (kind, "POSITIONAL_OR_KEYWORD")
            assert kind == "KEYWORD_ONLY" or list(now)[place] == argument
    added = [each for each in now.values() if each.name not in [argument for argument, *_ in then]]
    assert all(each.default is not each.empty or each.kind.name.startswith("VAR") for each in added)


@pytest.mark.parametrize("name", RECORD["models"])
def test_every_model_keeps_its_options_and_their_defaults(name):
    for model in (mt.model(name), mt.model(name, **RECORD["models"][name])):
        for option, default in RECORD["models"][name].items():
            assert json.loads(json.dumps(getattr(model, option))) == default


@pytest.mark.parametrize("name", RECORD["rates"])
def test_the_published_models_give_the_same_forecasts(name, panel):
    forecast = mt.model(name).fit(panel).forecast(10).sel(country="AVE", sex="male", age=70, year=2024)
    assert [forecast.rate, *forecast.rate_quantile] == pytest.approx(RECORD["rates"][name], rel=1e-5)


def test_every_command_keeps_its_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in RECORD["commands"].items():
        assert set(flags) <= {flag for each in commands[name].params for flag in each.opts}


def test_a_notebook(panel, fit):
    assert issubclass(mt.InputError, ValueError) and issubclass(mt.FitWarning, UserWarning)
    assert {"ax", "bx", "kt"} <= set(fit.parameters) and fit.fitted.dims == DIMS
    assert (fit.status.state == "ok").all() and (fit.status.reason == "").all()
    forecast, paths = fit.forecast(horizon=50), fit.simulate(horizon=50, paths=20, seed=3)
    assert set(forecast) == {"rate", "rate_quantile"} and forecast.attrs["calibrated"] == 0
    assert forecast["quantile"].values.tolist() == [0.025, 0.1, 0.9, 0.975] and paths.dims == (*DIMS, "path")
    period = mt.life_table(panel.rate, close="kannisto").sel(country="AVE", sex="male", year=2014)
    cohort = mt.cohort_life_table(forecast.rate, age=60, year=2010, observed=panel.rate).sel(
        country="AVE", sex="male"
    )
    annuity = mt.annuity(cohort, 60, 0.03, timing="immediate", deferred=5, term=30)
    assert [period.ex[0], cohort.ex[0], annuity] == pytest.approx(RECORD["life"], rel=1e-6)
    for chart in ("life_expectancy", "rates", "age_curve", "parameters", "residuals"):
        assert getattr(mt.plot, chart)(fit, "AVE", "male").data
    blend = mt.model("blend", members=["credibility", "lc_svd"], backtests=1).fit(panel)
    assert blend.forecast(5).attrs["calibrated"] == 1
    assert blend.parameters.weight.dims == ("origin", "member", "age_band", "horizon")
    assert {"level", "common_pace", "own_pace", "volatility", "gc"} <= set(
        mt.model("credibility").fit(panel).parameters
    )


SETTINGS = """
data = ["data.csv"]
out = "results"
models = ["lc_svd", "two", "acf"]
countries = ["AVE", "CAL"]
sexes = ["male"]
ages = "55-99"
years = "1986-2014"
horizon = 8
origins = [1999, 2004]
shock_years = [2010]
impute = "none"
annuity_age = 60
interest = 0.02
valuation_year = 2016
paths = 100
seed = 2
workers = 1
fresh = false
[options.two]
model = "lc_svd"
factors = 2
[regions]
West = ["AVE", "CAL"]
[read]
columns = { deaths = "claims" }
"""


@pytest.mark.slow
def test_a_script_around_the_command_line(panel, tmp_path):
    def status(*arguments):
        return subprocess.run([sys.executable, "-m", "flows", *arguments], cwd=tmp_path).returncode

    table = panel[["deaths", "exposure"]].reset_coords(drop=True).rename(deaths="claims").to_dataframe()
    table.to_csv(tmp_path / "data.csv")
    (tmp_path / "run.toml").write_text(SETTINGS)
    assert status("run", "--config", "run.toml") == 0 and status("run", "--models", "nothing") == 2
    results = mt.open_results(tmp_path / "results", verify=True)
    for path, dims in RECORD["stored"].items():
        assert list(results[path].dims) == dims
    assert set(RECORD["attributes"]) <= set(results.attrs)
    annuity = results["forecast"]["annuity_factor"].values.ravel()
    np.testing.assert_allclose(annuity, RECORD["annuities"], rtol=1e-5)
    (run,) = (tmp_path / "results/runs").iterdir()
    assert set(RECORD["manifest"]) <= set(json.loads((run / "manifest.json").read_text()))
    assert xr.open_datatree(run / "results.zarr", engine="zarr")["forecast"]["rate"].size
    assert mt.plot.league(results, "mse_log", origin=2004).data and mt.read(run).sizes["country"] == 2
    for name, columns in RECORD["exports"].items():
        assert status("export", "results", "--to", "table.csv", "--table", name) == 0
        assert set(columns) <= set(pd.read_csv(tmp_path / "table.csv"))
    assert status("report", "results") == status("prune", "results", "--keep", "1") == 0
