import numpy as np
import pytest
from scipy.special import expit

import mortality as mt
from mortality.studies import prepare
from mortality.studies.ag2020 import AG2020, FILE_NAME, _expectancy


def test_all_twelve_figures_are_within_a_tenth_of_a_year(real_data, tmp_path):
    if not any(real_data.rglob(FILE_NAME)):
        pytest.skip(f"the real data lacks {FILE_NAME}")
    (table,) = prepare("ag2020", real_data, tmp_path).execute().values()
    paper = table.filter(like="_paper")
    assert paper.size == 12 and not table["remarks"].any()
    np.testing.assert_allclose(table[paper.columns.str.removesuffix("_paper")], paper, atol=0.1)


def test_a_cohort_is_followed_along_the_closed_years():
    mu = expit(-11 + 0.11 * np.arange(121)[:, None] - 0.01 * np.arange(121))
    alive, expectancy = 1.0, 0.5
    for year, age in enumerate(range(65, 121)):
        alive *= np.exp(-mu[age, year])
        expectancy += alive
    assert _expectancy(mu[:91], 65) == pytest.approx(expectancy)


def test_the_pools_file_is_found_by_name_or_near_the_data(tmp_path):
    old, new, pool = (tmp_path / name for name in ("hmd_2018.zip", "hmd_2024.zip", f"official/{FILE_NAME}"))
    pool.parent.mkdir()
    for path in (old, new, pool):
        path.touch()
    assert AG2020.sources([tmp_path]) == AG2020.sources([pool, new]) == [new, pool]
    assert AG2020.sources([old]) == [old, pool]
    assert AG2020.sources([pool.parent]) == [pool.parent]


def test_missing_data_is_named(nations, saved, tmp_path):
    data = saved(nations)
    with pytest.raises(mt.InputError, match=f"needs the pool's file, {FILE_NAME}"):
        prepare("ag2020", data, tmp_path)
    table = mt.simulated_world(1, years=(1970, 2018)).assign_coords(country=["NL"]).to_dataframe()
    table[["deaths", "exposure"]].to_csv(data.parent / FILE_NAME)
    with pytest.raises(mt.InputError, match=r"of AT, .* LU, NO, SE, UK in 1970-2018"):
        prepare("ag2020", data, tmp_path)
