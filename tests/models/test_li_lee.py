import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import mortality as mt
from mortality.models.li_lee import dynamics

pytestmark = pytest.mark.filterwarnings("ignore::mortality.FitWarning")

AGES, SEXES = np.arange(60, 80), ["female", "male"]
X = np.linspace(-1, 1, AGES.size)
A, B, BETA = -4 + X, (1 - 0.5 * X) / AGES.size, (1 + 0.8 * X) / AGES.size
THETA, C, PHI = np.array([-0.03, -0.02]), np.array([0.004, -0.004]), np.array([0.8, 0.6])
# Of the shocks to K for women and men, and then to kappa.
CORRELATION = np.array([[1, 0.5, 0.5, 0.2], [0.5, 1, 0.2, 0.5], [0.5, 0.2, 1, -0.4], [0.2, 0.5, -0.4, 1]])


def indexes(years, phi=PHI):
    """K and kappa, as (year, sex)."""
    shocks = np.random.default_rng(0).multivariate_normal(np.zeros(4), 0.05**2 * CORRELATION, years)
    kappa = np.zeros((years, 2))
    for t in range(1, years):
        kappa[t] = C + phi * kappa[t - 1] + shocks[t, 2:]
    return np.cumsum(THETA + shocks[:, :2], axis=0), kappa


def panel_of(log_rates, lives=1e10):
    """From each country's (sex, age, year) log rates, with Poisson deaths."""
    y = np.array(list(log_rates.values()))
    dims = ("country", "sex", "age", "year")
    deaths = np.random.default_rng(1).poisson(lives * np.exp(y)) * 1.0
    return xr.Dataset(
        {"deaths": (dims, deaths), "exposure": (dims, np.full(y.shape, lives))},
        {"country": list(log_rates), "sex": SEXES, "age": AGES, "year": 1970 + np.arange(y.shape[-1])},
    )


def surface(loading, index):
    return loading[:, None] * index.T[:, None]


def pool_and_country(years, phi=PHI):
    K, kappa = indexes(years, phi)
    common = A[:, None] + surface(B, K)
    return panel_of({"POOL": common, "OWN": common + 0.1 + surface(BETA, kappa)})


def alike(levels, years=30):
    """Countries that differ only in level."""
    common = A[:, None] + surface(B, 10 * indexes(years)[0])
    return panel_of({name: common + level for name, level in levels.items()}, 1e8)


def members(fit, country):
    share = fit.parameters["pool_share"].sel(country=country, sex="male").dropna("pool_member")
    return sorted(share["pool_member"].values)


@pytest.fixture(scope="module")
def long_fit():
    return mt.model("li_lee", pool=["POOL"]).fit(pool_and_country(400))


def test_recovers_the_parameters_of_simulated_deaths(long_fit):
    found, (K, kappa) = long_fit.parameters.sel(country="OWN"), indexes(400)
    assert_allclose(found["Bx"], [B, B], rtol=0.01)
    assert_allclose(found["bx"], [BETA, BETA], atol=1e-3)
    assert_allclose(found["Kt"].T, K - K.mean(axis=0), atol=0.01)
    assert_allclose(found["kt"].T, kappa - kappa.mean(axis=0), atol=0.01)
    assert_allclose(found["Ax"], A + np.outer(K.mean(axis=0), B), atol=1e-3)
    assert_allclose(found["ax"], 0.1 + np.outer(kappa.mean(axis=0), BETA), atol=1e-3)
    assert_allclose(found["drift"], THETA, atol=0.006)
    assert_allclose(found["ar_coefficient"], PHI, atol=0.08)  # two standard errors, on 400 years


def test_the_time_series_are_those_of_the_joint_likelihoods_maximum():
    (K, kappa), years, late = indexes(40), np.arange(40), 12

    def minus_log_likelihood(p):
        root = np.zeros((4, 4))
        root[np.tril_indices(4)] = p[6:]
        covariance, epsilon = root @ root.T, np.diff(K, axis=0) - p[:2]
        both = np.hstack([epsilon[late:], kappa[late + 1 :] - p[2:4] - p[4:6] * kappa[late:-1]])
        early = multivariate_normal.logpdf(epsilon[:late], cov=covariance[:2, :2]).sum()
        return -early - multivariate_normal.logpdf(both, cov=covariance).sum()

    start = np.concatenate([THETA, C, PHI, 0.05 * np.linalg.cholesky(CORRELATION)[np.tril_indices(4)]])
    best = minimize(lambda p: minus_log_likelihood(start + p / 100), 0 * start)
    walks = dynamics.fit_common({sex: (years, K[:, i]) for i, sex in enumerate(SEXES)})
    specific = dynamics.fit_specific(
        {sex: (years[late:], kappa[late:, i]) for i, sex in enumerate(SEXES)}, walks
    )
    mix = np.array(
        [[*w.world, 0, 0, 0] for w in walks.values()] + [[*d.world, *d.country] for d in specific.values()]
    )
    found = [
        *(w.theta for w in walks.values()),
        *(d.c for d in specific.values()),
        *(d.phi for d in specific.values()),
    ]
    found += list(np.linalg.cholesky(mix @ mix.T)[np.tril_indices(4)])
    assert_allclose(found, start + best.x / 100, atol=1e-4)


def test_the_four_shocks_reach_the_paths_with_their_correlations(long_fit):
    y = np.log(long_fit.simulate(1, paths=4000).isel(year=0).astype(float))
    by_sex = np.linalg.pinv(np.column_stack([B, BETA])) @ y.sel(country="OWN").values
    shocks = by_sex.swapaxes(0, 1).reshape(4, -1)
    assert_allclose(np.corrcoef(shocks), CORRELATION, atol=0.1)
    assert_allclose(shocks.std(axis=1), 0.05, rtol=0.1)
    assert np.corrcoef(shocks[0], y.sel(country="POOL", sex="female", age=60))[0, 1] > 0.99


def test_a_stored_run_gives_the_same_paths(run_here):
    panel = pool_and_country(30)
    outcome = run_here(panel, models="li_lee", options={"li_lee": {"pool": ["POOL"]}}, origins=[])
    with pytest.warns(mt.FitWarning, match="uncalibrated"):
        stored = mt.scenarios(outcome.folder, horizon=5, paths=10)
    fitted = mt.model("li_lee", pool=["POOL"]).fit(panel).simulate(5, paths=10)
    assert_allclose(stored, fitted.sel(country=stored["country"]), rtol=1e-4)


@pytest.mark.parametrize("phi", [PHI, np.array([1.0, 1.04])], ids=["stationary", "explosive"])
def test_a_country_does_not_diverge_from_its_pool(phi):
    fit = mt.model("li_lee", pool=["POOL"]).fit(pool_and_country(60, phi))
    y = np.log(fit.forecast(400)["rate"])
    gap = y.sel(country="OWN") - y.sel(country="POOL")
    change = abs(gap.diff("year")).max("age")
    assert (change.isel(year=100) < 0.15 * change.isel(year=0) + 1e-5).all()
    assert abs(gap.isel(year=-1) - gap.isel(year=300)).max() < 0.01
    assert ("held at 0.98" in fit.status["reason"].sel(country="OWN", sex="male").item()) == (phi[1] > 1)


def test_the_pool_is_lee_carter_on_the_summed_counts_of_its_years():
    panel = mt.simulated_world(3, ages=(60, 79), ragged=False)
    found = mt.model("li_lee", pool_first_year=1980, pool_last_year=2010, first_year=1990).fit(panel)
    total = panel[["deaths", "exposure"]].sum("country").expand_dims(country=["ALL"])
    plain = mt.model("lc_poisson").fit(total.sel(year=slice(1980, 2010)))
    K = found.parameters["Kt"].sel(country="AVE")
    assert_allclose(K.sel(year=slice(1980, 2010)), plain.parameters["kt"][0], atol=1e-6)
    assert_allclose(K.sel(year=slice(2011, None)), plain.forecast_indexes(9)["kt"][0], atol=1e-6)
    assert found.fitted.dropna("year")["year"].values.tolist() == list(range(1990, 2020))
    assert "pool ends in 2010" in found.status["reason"].values[0, 0]


def test_members_that_come_and_go_make_no_jump_and_early_reporters_no_trend():
    complete = alike({"A": 0.0, "B": 0.1, "C": -0.1, "HIGH": 0.7})
    year, country = complete["year"], complete["country"]
    ragged = complete.where(
        ((country != "HIGH") | ((year > 1980) & (year < 1992))) & ((country == "A") | (year < 1998))
    )
    full, found = (
        mt.model("li_lee").fit(each).parameters["Kt"][0].diff("year") for each in (complete, ragged)
    )
    assert_allclose(found.sel(year=slice(1997)), full.sel(year=slice(1997)), atol=0.02)
    assert_allclose(found.sel(year=1999), found.sel(year=slice(1997)).mean("year"))


def test_a_country_that_ends_early_follows_the_known_trend():
    panel = alike({"A": 0.0, "B": 0.1, "C": 0.3})
    fit = mt.model("li_lee").fit(panel.where((panel["country"] != "C") | (panel["year"] <= 1994)))
    ahead = fit.forecast(5).sel(country="C", year=1999)
    observed = (panel["deaths"] / panel["exposure"]).sel(country="C", year=1999)
    assert_allclose(ahead["rate_quantile"] / observed, 1, atol=0.01)


def test_the_default_pool_is_the_societies_for_their_countries_and_counts_no_one_twice():
    panel = alike(dict.fromkeys(["NLD", "FRATNP", "FRACNP", "GBR_SCO", "USA"], 0.0))
    fit = mt.model("li_lee").fit(panel)
    assert members(fit, "NLD") == members(fit, "FRACNP") == ["FRATNP", "GBR_SCO", "NLD"]
    assert members(fit, "USA") == ["FRATNP", "GBR_SCO", "NLD", "USA"]
    assert "lacks AUT, BEL" in fit.status["reason"].sel(country="NLD", sex="male").item()
    assert members(mt.model("li_lee", pool=["USA", "FRACNP", "FRATNP"]).fit(panel), "NLD") == [
        "FRATNP",
        "USA",
    ]


def test_a_finding_on_the_pools_fit_reaches_its_followers():
    rising = A[:, None] + np.outer(AGES == 60, 0.1 * np.arange(30))
    panel = panel_of({"POOL": np.array([rising, rising]), "OWN": np.array([rising, rising]) + 0.1})
    reason = (
        mt.model("li_lee", pool=["POOL"]).fit(panel).status["reason"].sel(country="OWN", sex="male").item()
    )
    assert "its pool: The fitted period trend is not credible" in reason


def test_one_sex_alone_and_a_total_beside_the_sexes():
    panel = alike({"A": 0.0, "B": 0.1})
    alone = mt.model("li_lee").fit(panel.sel(country=["A"], sex=["male"])).status
    assert alone["state"].item() == "ok" and "itself alone" in alone["reason"].item()
    three = mt.model("li_lee").fit(xr.concat([panel, panel.sum("sex").expand_dims(sex=["total"])], "sex"))
    assert_allclose(three.parameters["pool_share"].sel(sex="total"), 0.5)
    two = mt.model("li_lee").fit(panel).forecast(5)["rate_quantile"]
    assert_allclose(three.forecast(5)["rate_quantile"].sel(sex=SEXES), two, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"pool": ["A", "NDL"]}, "names NDL, but"),
        ({"first_year": 1995}, "10 consecutive years of counts from its first_year, 1995"),
        ({"pool_first_year": 1950, "pool_last_year": 1975}, "10 of the pool's years"),
    ],
)
def test_a_skipped_fit_gives_its_reason(options, reason):
    status = mt.model("li_lee", **options).fit(alike({"A": 0.0, "B": 0.1})).status
    assert (status["state"] == "skipped").all() and reason in status["reason"].values[0, 0]


@pytest.mark.parametrize("options", [{"first_year": 1960}, {"pool_last_year": 1975}, {"pool": []}], ids=str)
def test_options_that_cannot_act_as_meant_are_refused(options):
    with pytest.raises(mt.InputError, match=next(iter(options))):
        mt.model("li_lee", **options)
