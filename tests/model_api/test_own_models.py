"""A user's model: checked, registered, loaded from a file or a package, cached, and failing alone."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import mortality as mt
from tests.own_models import SETTINGS, SOURCE, defined

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

QUICK = {"origins": [1999], "paths": 100, "progress": False}
FAULTS = {
    "shape": (
        "Projection(a[:, None] + b @ index.mean.T,",
        "Projection((a[:, None] + b @ index.mean.T).T,",
        r"parallel gave a forecast of shape \(\d+, \d+\), where \(age, horizon\)",
    ),
    "fitted": ("Estimate(a[:, None] + k,", "Estimate(a,", "parallel gave log_fitted of shape"),
    "nan": (
        "Projection(a[:, None] +",
        "Projection(np.nan + a[:, None] +",
        "parallel gave forecast rates that are not all finite",
    ),
    "nothing": (
        "        return Estimate(",
        "        Estimate(",
        "parallel must give an Estimate; it gave NoneType",
    ),
    "parameter": ('("year",), k,', '("age",), k,', "parallel's parameter kt has the shape"),
    "rates": (
        "Projection(a[:, None] + b @ index.mean.T,",
        "Projection(np.exp(a[:, None] + b @ index.mean.T),",
        "are they rates, and not logs",
    ),
    "option": (
        "    recent: int",
        "    weights: object = np.ones(3)\n    recent: int",
        "option weights of parallel cannot be stored",
    ),
    "name": ('"ax":', '"../ax":', "parallel cannot name a parameter"),
    "exit": ("        k = y.mean", "        raise SystemExit(3)\n        k = y.mean", "SystemExit: 3"),
    "obstacle": (
        "    def estimate_one",
        "    def obstacle(self, population):\n        return 1 / 0\n\n    def estimate_one",
        "ZeroDivisionError",
    ),
}


def changed(old, new):
    assert SOURCE.count(old) == 1
    return SOURCE.replace(old, new)


@pytest.fixture
def desk(tmp_path):
    (tmp_path / "my_models.py").write_text(SOURCE)
    (tmp_path / "run.toml").write_text(SETTINGS)
    return tmp_path


def fitted_units(world, desk, **given):
    from mortality.store.results import find_run, read_manifest

    mt.run(world, out=desk / "out", **QUICK, **given)
    return read_manifest(find_run(desk / "out"))["units"]["fitted"]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_breach_is_named_by_the_check_and_stops_no_other_model(world, fault):
    old, new, message = FAULTS[fault]
    broken = defined(changed(old, new))
    with pytest.raises(mt.InputError, match=message):
        mt.check_model(broken)
    with pytest.warns(mt.FitWarning, match=message):
        state = mt.run(world, models=[broken, "naive"], **QUICK)["status"]["state"]
    assert (state.sel(model="parallel") == "failed").all() and (state.sel(model="naive") == "ok").all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "k = y.mean(axis=0)",
            "k = y.mean(axis=0) + np.random.default_rng().normal(0, 1e-3, y.shape[1])",
            "repeats itself",
        ),
        ("Projection(a[:, None] +", "Projection(a[:, None] + 0.01 * horizon +", "longer horizon"),
        (
            "y = population.log_rate",
            "y = np.log(population.deaths / population.exposure + 1e-9)",
            "with rates alone",
        ),
    ],
)
def test_the_check_finds_what_one_fit_does_not_show(old, new, message):
    with pytest.raises(mt.InputError, match=message):
        mt.check_model(defined(changed(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('name = "parallel"', "", "needs a name"),
        ('"parallel"', '"lc_svd"', "that of a built-in model"),
        ("IndexModel, PopulationModel):", "IndexModel):", "needs a scope"),
        ("(IndexModel, PopulationModel)", "", "is a subclass of"),
    ],
)
def test_what_is_no_model_is_not_registered(old, new, message):
    with pytest.raises(mt.InputError, match=message):
        mt.register(defined(changed(old, new)))


def test_a_file_beside_the_settings_joins_blend_and_its_results_open_without_it(world, desk):
    results = mt.run(world, config=desk / "run.toml", out=desk / "out", **QUICK)
    assert "my_models" not in sys.modules and "mine" in mt.league(results).index
    alone = defined()(recent=10).fit(world).forecast(30).rate
    np.testing.assert_allclose(results["forecast"]["rate"].sel(model="mine"), alone, rtol=1e-6)
    assert (results["parameters/blend"]["weight"].sel(member="mine") > 0).all()
    (desk / "my_models.py").write_text("raise SystemExit('it was imported')")
    for command in (["report", "out"], ["export", "out", "--to", "a.csv", "--models", "mine"]):
        subprocess.run([sys.executable, "-m", "flows", *command], cwd=desk, check=True)
    xr.testing.assert_identical(mt.open_results(desk / "out"), results)


def test_the_cache_follows_the_source_of_the_model_and_its_helpers(world, desk):
    (desk / "helper.py").write_text("def level(y):\n    return y.mean(axis=0)\n")
    (desk / "my_models.py").write_text("import helper\n" + changed("y.mean(axis=0)", "helper.level(y)"))
    given = {"config": desk / "run.toml", "models": "naive,mine"}
    assert [fitted_units(world, desk, **given) for _ in range(2)] == [24, 0]
    (desk / "helper.py").write_text("def level(y):\n    return y.max(axis=0) \n")
    assert fitted_units(world, desk, **given) == 12


def test_the_cache_follows_a_notebooks_constants(world, desk):
    source = changed("-self.recent :", "-YEARS :")
    counts = [fitted_units(world, desk, models=defined(source, YEARS=years)) for years in (5, 5, 6)]
    assert counts == [12, 0, 12]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import no_such_library", "No module named 'no_such_library'"),
        ("def (", "SyntaxError"),
        ("Parallel = 3", "subclass"),
    ],
)
def test_an_import_that_fails_stops_no_other_model(world, desk, source, message):
    (desk / "my_models.py").write_text(source)
    with pytest.warns(mt.FitWarning, match=f"mine, .*my_models.py:Parallel.*{message}"):
        state = mt.run(world, config=desk / "run.toml", out=desk / "out", **QUICK)["status"]["state"]
    assert (state.sel(model=["mine", "blend"]) == "failed").all() and (
        state.sel(model="lc_svd") == "ok"
    ).all()
    with pytest.raises(mt.InputError, match=message):
        mt.run(world, config=desk / "run.toml", models="mine", **QUICK)


def test_a_name_never_runs_code(world, desk, monkeypatch):
    (desk / "trap.py").write_text("open('sprung', 'w')")
    monkeypatch.syspath_prepend(desk)
    monkeypatch.chdir(desk)
    for given in (
        {"models": ["trap:Model"]},
        {"models": "blend", "options": {"blend": {"members": ["naive", "trap:Model"]}}},
    ):
        with pytest.raises(mt.InputError, match="Unknown model 'trap:Model'"):
            mt.run(world, **given)
    assert not (desk / "sprung").exists()


def test_a_package_offers_its_model_by_an_entry_point(world, tmp_path, monkeypatch):
    (tmp_path / "offered_models.py").write_text(SOURCE)
    (info := tmp_path / "offered-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: offered\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[mortality.models]\nparallel = offered_models:Parallel\nlost = gone:Model\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    state = mt.run(world, models="parallel,lost", **QUICK)["status"]["state"]
    assert (state.sel(model="parallel") == "ok").all() and (state.sel(model="lost") == "failed").all()


def test_an_error_in_a_users_code_has_its_line(world, desk):
    (desk / "my_models.py").write_text(changed("k = y.mean(axis=0)", "k = y.mean(axis=2)"))
    line = SOURCE[: SOURCE.index("k = y.mean")].count("\n") + 1
    with pytest.warns(mt.FitWarning, match=rf"AxisError.*\(my_models.py, line {line}\)"):
        mt.run(world, config=desk / "run.toml", models="mine,naive", **QUICK)


def test_a_model_can_give_standard_errors_of_its_own(world):
    forecast = defined(changed("index.errors(b)", "np.full((a.size, horizon), 0.1)"))().fit(world).forecast(3)
    np.testing.assert_allclose(
        (forecast.rate_quantile.sel(quantile=0.975) / forecast.rate)[..., -1], np.exp(0.196), rtol=1e-5
    )
