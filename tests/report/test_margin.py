import numpy as np
import pandas as pd
import pytest

from mortality.report.margin import margin_intervals


def cases(gap, repeats=1, leader=1.0):
    index = pd.MultiIndex.from_product([range(len(gap)), range(repeats)], names=["country", "origin"])
    return pd.DataFrame({"a": leader, "b": leader + np.repeat(gap, repeats)}, index)


@pytest.mark.parametrize("repeats", [1, 6])
def test_the_interval_is_that_of_a_mean_over_countries_however_many_cases_each_has(repeats):
    gap = np.random.default_rng(1).normal(0.1, 0.2, 200)
    half = 1.96 * gap.std() / np.sqrt(gap.size)
    leader, other = margin_intervals(cases(gap, repeats), "a")
    assert leader.tolist() == [0, 0]
    np.testing.assert_allclose(other, [gap.mean() - half, gap.mean() + half], atol=half / 10)


def test_a_coverage_counts_by_its_distance_from_the_target():
    np.testing.assert_allclose(margin_intervals(cases([0.05] * 8, leader=0.94), "a", 0.95)[1], 0.03)


def test_a_few_countries_give_no_interval():
    assert margin_intervals(cases([0.1, 0.2, 0.3, 0.4], 6), "a") is None
