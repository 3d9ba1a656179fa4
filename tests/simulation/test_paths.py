"""Paths against the closed forms of the errors that they are made from."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mortality.forecasting import timeseries
from mortality.forecasting.error import IndexTerm, JointTerm, Projection, SurfaceTerm
from mortality.models.apc.cohort import cohort_projection
from mortality.simulation.noise import Noise, Shares
from mortality.simulation.paths import PathGenerator

AGES, H, PATHS = 12, 20, 6000
RNG = np.random.default_rng(0)
LOADING = 0.02 * (1 + RNG.random((AGES, 3))) * [1, -0.5, 0.3]
WALK = IndexTerm(LOADING, timeseries.walk_root(H, 30))
SHARES = Shares(0.4, 0.2, 0.25, 0.15)


def errors(
    terms, population=("X", "male", "north"), first=2020, horizon=H, paths=PATHS, shares=SHARES, floor=None
):
    generator = PathGenerator.of(Projection(np.zeros((AGES, horizon)), terms, floor=floor), first)
    return np.log(
        generator.paths(Noise.of(*population, shares, 0), first + horizon - 1, range(paths))
    ).astype(float)


def correlation(one, other):
    return np.corrcoef(one, other)[0, 1]


def assert_covariance(sample, covariance):
    size = np.sqrt(np.diag(covariance))
    assert_allclose(
        np.cov(sample.reshape(len(size), -1)) / np.outer(size, size),
        covariance / np.outer(size, size),
        atol=0.07,
    )


def test_paths_have_the_covariance_of_the_models_terms_over_ages_and_years():
    terms = [
        WALK,
        IndexTerm(LOADING[::-1, :1], timeseries.response_root(0.7 ** np.arange(H))),
        IndexTerm(LOADING[:, 1:], np.ones((H, 1))),
        IndexTerm(LOADING[:, 2:], -timeseries.walk_root(H, 50)),
    ]
    assert_covariance(errors(terms), sum(np.kron(t.loading @ t.loading.T, t.root @ t.root.T) for t in terms))


@pytest.mark.parametrize("known_years", [0, 3])
def test_joint_terms_have_their_covariance_within_and_between_populations(known_years):
    root = np.array(
        [np.tri(H) * (np.arange(H) >= known_years), timeseries.response_root(0.7 ** np.arange(H))]
    )
    keys = [("X", "female", "north"), ("X", "male", "north"), ("Y", "male", "south")]
    samples, effects = [], []
    for each, (world, country) in zip(keys, np.random.default_rng(1).normal(size=(3, 2, 2, 2)), strict=True):
        term = JointTerm(LOADING[:, :2], root, world, country)
        noises = np.hstack([world, country * (each[0] == "X"), country * (each[0] == "Y")])
        effects.append(np.einsum("xi,ihs,in->xhsn", term.loading, root, noises).reshape(AGES * H, -1))
        assert_allclose(term.variance().ravel(), (effects[-1] ** 2).sum(axis=1))
        samples.append(errors([term], each))
    assert_covariance(np.array(samples), np.vstack(effects) @ np.vstack(effects).T)


@pytest.mark.parametrize("drift", [True, False])
def test_a_cohort_keeps_its_error_as_it_ages(drift):
    born, birth = np.arange(1900, 1966), 2020 + np.arange(H) - np.arange(50, 50 + AGES)[:, None]
    _, term = cohort_projection(born, np.cumsum(RNG.normal(0, 0.02, born.size)), np.ones(AGES), birth, drift)
    sample, unknown = errors([term]), term.cohort > 0
    assert np.abs(sample[~unknown]).max() < 1e-6
    root = term.root[term.cohort[unknown]]
    assert_covariance(sample[unknown], root @ root.T)


def test_standard_errors_alone_move_together_and_a_floor_widens_the_paths():
    sd = 0.1 + 0.1 * RNG.random((AGES, H))
    sample = errors([SurfaceTerm(sd[..., None])])
    assert_allclose(sample / sd[..., None], np.broadcast_to(sample[0, 0] / sd[0, 0], sample.shape), atol=1e-4)
    floor = np.full((AGES, H), 0.02)
    assert_allclose(errors([WALK], floor=floor).var(axis=2), np.maximum(WALK.variance(), floor), rtol=0.08)


def test_too_many_terms_still_give_each_cell_its_variance():
    terms = [
        IndexTerm(LOADING[:, :1], timeseries.response_root(phi ** np.arange(H)))
        for phi in np.linspace(0.1, 0.9, 12)
    ]
    assert_allclose(errors(terms).var(axis=2), sum(term.variance() for term in terms), rtol=0.08)


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        (("X", "male", "north"), ("X", "female", "north"), 0.85),
        (("X", "male", "north"), ("Y", "male", "north"), 0.6),
        (("X", "male", "north"), ("Y", "female", "south"), 0.4),
        (("X", "male", "Other"), ("Y", "male", "Other"), 0.4),
        (("X", "male", "north"), ("X", "total", "north"), 0.925**0.5),
        (("GBR_NP", "male", "isles"), ("GBRTENW", "male", "isles"), 0.998),
        (("GBR_SCO", "male", "isles"), ("GBRCENW", "male", "isles"), 0.85),
        (("FRATNP", "male", "west"), ("FRACNP", "male", "west"), 1.0),
        (("JPN", "male", "East Asia"), ("JPN_13", "male", "Other"), 0.85),
    ],
)
def test_correlations_follow_the_variance_shares_under_any_rotation_of_the_factors(one, other, expected):
    rotated = IndexTerm(LOADING @ np.linalg.qr(RNG.normal(size=(3, 3)))[0], WALK.root)
    found = correlation(errors([WALK], one)[5, -1], errors([rotated], other)[5, -1])
    assert found == pytest.approx(expected, abs=0.06 * (1 - expected) + 0.002)


def test_shocks_fall_in_calendar_years_whenever_the_data_ends():
    late, early = (
        np.diff(errors([IndexTerm(LOADING, np.tri(H))], (country, "male", "north"), first)[0], axis=0)
        for country, first in (("X", 2020), ("Y", 2013))
    )
    assert correlation(late[2], early[9]) == pytest.approx(0.6, abs=0.04)
    assert abs(correlation(late[2], early[2])) < 0.05


def test_the_gap_within_a_country_stays_bounded_while_the_gap_between_countries_grows():
    long = [IndexTerm(LOADING, timeseries.walk_root(120, 50))]
    men, women, others = (
        errors(long, (country, sex, "north"), horizon=120, paths=2000)[0]
        for country, sex in (("X", "male"), ("X", "female"), ("Y", "male"))
    )
    assert (men - women)[119].std() == pytest.approx((men - women)[29].std(), rel=0.1)
    assert (men - others)[119].std() > 2 * (men - others)[29].std()
    assert men[119].var() == pytest.approx(long[0].variance()[0, 119], rel=0.1)
