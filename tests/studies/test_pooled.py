"""The two studies of the pooled countries."""

import numpy as np
import pytest

import mortality as mt
from mortality.studies import prepare
from mortality.studies.samples import pooled_sample


def imputed(pool):
    positive = pool["rate"].where(pool["rate"] > 0)
    return positive.fillna(positive.mean("country")).where(pool["rate"].notnull())


def svd_errors(rate, origin, until, lee_carter, measure):
    """Each population's errors in the test years that it has."""
    for _, own in rate.stack(population=["country", "sex"]).groupby("population"):
        own = own.squeeze().dropna("year")
        test = own.sel(year=slice(origin + 1, until)).values
        yield measure(lee_carter(own.sel(year=slice(None, origin)), test.shape[1])["forecast"], test)


def test_richman_wuthrich_on_rates_alone(saved, tmp_path, pool, lee_carter):
    cheap = {f"deep{i}": {"epochs": 1} for i in range(1, 7)}
    tables = prepare("richman-wuthrich", saved(pool[["rate"]]), tmp_path, runs=2, options=cheap).execute()
    one, two, three, first, second, final = (table.set_index("model") for table in [*tables.values()][:6])
    assert f"first run of {first['test_loss'].idxmin()}," in [*tables][5]
    mse = [
        1e4 * e.mean() for e in svd_errors(imputed(pool), 1999, 2016, lee_carter, lambda f, o: (f - o) ** 2)
    ]
    for table in (one, two, three, final):
        assert table.loc["LC_SVD", ["mean_mse", "median_mse"]].tolist() == pytest.approx(
            [np.mean(mse), np.median(mse)]
        )
        assert table["best"].sum() == 6 and table["best_paper"].sum() == 76
        assert table["mean_mse"].notna().all()
    for table in (first, second):
        assert (table["runs"] == 2).all() and (table["test_loss_sd"] > 0).all()
        assert (table["validation_loss"] > 0).all()


def test_milliman_pools_the_cells_of_each_split(run, pool, lee_carter):
    cheap = {"deep6": {"epochs": 1}, "forest": {"trees": 2}, "lc_svd": {"index": "rwd"}}
    table = run("milliman", pool[["rate"]], options=cheap)[0].set_index("model")
    rate = imputed(pool).sel(age=slice(0, 94))
    for column, split in {"split_1": (1990, 1999), "split_2": (1999, 2016)}.items():
        errors = np.hstack([*svd_errors(rate, *split, lee_carter, lambda f, o: np.log(f / o) ** 2)])
        assert table.loc["Lee-Carter", column] == pytest.approx(1e3 * errors.mean())
    assert table["split_2"].isna().tolist() == [True, False, False, False]
    assert table.loc["Age-Period-Cohort", "remarks"] == "12 of 12 fits skipped"


def test_no_fit_depends_on_its_test_years(saved, pool, tmp_path):
    revised = pool * (1 + 0.5 * (pool["year"] > 1990))
    before, after = (prepare("milliman", saved(panel), tmp_path).trials for panel in (pool, revised))
    for one, other in zip(before, after, strict=True):
        same = [request.key for request in one.requests] == [request.key for request in other.requests]
        assert same == (one.split.origin == 1990)


def test_a_country_without_test_years_is_named(saved, pool, tmp_path):
    short = pool.where((pool["country"] != "SWE") | (pool["year"] < 2000))
    with pytest.raises(mt.InputError, match="within 2000-2016, and the data has none for SWE"):
        prepare("richman-wuthrich", saved(short), tmp_path)


@pytest.mark.parametrize("name", ["hmd_20241010.zip", "hmd_2018_rates.zip"])
def test_the_real_sample_has_as_many_cells_as_the_papers(real_data, name):
    rate = pooled_sample(mt.read(real_data / name), 99)["rate"]
    assert (rate.sel(year=slice(1950, 1999)) > 0).sum() == 325_090 + 17_110
