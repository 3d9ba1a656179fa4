"""An impossible forecast, or one from impossible data, is an error wherever its numbers go."""

import numpy as np
import pandas as pd
import pytest

import mortality as mt
from mortality.export import export
from tests.corruptions import CORRUPTIONS

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")


@pytest.fixture(scope="module")
def panel():
    return mt.simulated_world(1, ages=(50, 99), years=(1990, 2019))


class Shifted(mt.models.PopulationModel):
    """Holds the last rates, shifted at some ages and for some sexes, so that they do not change over time."""

    name = "shifted"
    shift: float = 0.0
    ages: tuple[int, int] = (0, 99)
    sexes: tuple[str, ...] = ("female", "male")
    error: float = 0.05

    def estimate_one(self, population, seed):
        chosen = (
            (population.ages >= self.ages[0])
            & (population.ages <= self.ages[1])
            & (population.sex in self.sexes)
        )
        log_rate = population.log_rate + self.shift * chosen[:, None]

        def project(horizon):
            rates = np.tile(log_rate[:, -1:], horizon)
            return mt.models.Projection(rates, np.full(rates.shape, self.error))

        return mt.models.Estimate(log_rate, {}, project)


def error_codes(source):
    return set(mt.findings(source).query("severity == 'error'")["code"])


@pytest.mark.parametrize(
    ("options", "codes"),
    [
        ({}, set()),
        ({"shift": -0.4}, set()),
        ({"shift": -2.0}, {"impossible_life_expectancy"}),
        ({"shift": 4.0, "ages": (0, 79)}, {"impossible_life_expectancy"}),
        ({"shift": -3.0, "ages": (85, 85)}, {"impossible_old_age_rate"}),
        ({"error": 1.5}, {"impossible_interval"}),
        ({"shift": 1.2, "sexes": ("female",)}, {"impossible_sex_gap"}),
    ],
)
def test_each_impossible_level_is_an_error_in_a_fit_and_in_a_run(panel, options, codes):
    model = Shifted(**options)
    results = mt.run(panel, models=model, origins=[], paths=100, progress=False)
    fit = model.fit(panel)
    assert error_codes(results) == error_codes(fit) == codes
    assert results["status"]["implausible"].any() == bool(codes - {"impossible_interval"})
    fit.forecast()
    assert fit.status["reason"].str.contains("implausible").any() == bool(codes)


def test_an_error_in_the_data_stands_beside_the_number_everywhere(tmp_path):
    world = mt.simulated_world(3, ages=(50, 99), years=(1990, 2019), ragged=False, fund=20_000)
    wrong = CORRUPTIONS["exposure x1.25"][0](world, "AVE", 2019)
    with pytest.warns(mt.FitWarning, match=r"^Error \[exposure_jump\] AVE"):
        fit = mt.model("lc_svd").fit(wrong)
    assert fit.status["reason"].str.contains("exposure jumps").all("sex").values.tolist() == [
        True,
        False,
        False,
        False,
    ]
    settings = {
        "models": "relational",
        "references": {"FUND": "AVE"},
        "origins": [],
        "paths": 100,
        "progress": False,
    }
    with pytest.warns(mt.FitWarning, match=r"^Error \[exposure_jump\]"):
        results = mt.run(wrong, out=tmp_path, **settings)
    assert (
        "exposure jumps" in results["status"]["reason"].sel(model="relational", country="FUND")[0, 0].item()
    )
    export(tmp_path, tmp_path / "a.csv", table="annuities", models="relational")
    severity = pd.read_csv(tmp_path / "a.csv").groupby("country")["severity"].first()
    assert severity[severity == "error"].index.tolist() == ["AVE", "FUND"]
    with pytest.warns(mt.FitWarning, match="exposure_jump"):
        assert "exposure_jump" in error_codes(mt.scenarios(results, countries="AVE", paths=10))
    with pytest.warns(mt.FitWarning, match="exposure_jump"):
        assert "exposure_jump" in error_codes(mt.value(results, mt.simulated_members(20), paths=20))
    other = mt.findings(mt.scenarios(results, countries="CAL", paths=10))
    assert "error" not in set(other["severity"]) and "error_in_pool" in set(other["code"])


def test_an_error_in_a_country_that_is_only_in_the_pool_is_found(world):
    wrong = CORRUPTIONS["exposure x10"][0](world, "AVE", 2009)
    settings = {"countries": "CAL", "pool": "all", "origins": [], "paths": 100, "progress": False}
    assert "exposure_jump" in error_codes(mt.run(wrong, models="credibility", **settings))
    assert not error_codes(mt.run(wrong, models="lc_svd", **settings))


def test_ingushetias_forecast_is_an_error(real_data):
    results = mt.run(
        real_data / "field/ingushetia_female_death_rate.csv", models="credibility", paths=100, progress=False
    )
    assert {"too_few_old_age_deaths", "impossible_life_expectancy"} <= error_codes(results)
    assert results["status"]["implausible"].isel(origin=-1).all()
