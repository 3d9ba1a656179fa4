import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.studies import prepare
from mortality.studies.pandemic import FILE_NAME, by_single_age, find_pandemic, read_pandemic


def test_svd_errors_equal_a_direct_calculation(run, nations, lee_carter, monkeypatch):
    monkeypatch.setattr("mortality.studies.t_ppca.YEARS", (2010, 2019))
    row = run("t-ppca", nations)[0].set_index(["pandemic_years", "method"]).loc[3, "SVD"]
    usa = nations.sel(country="USA", sex="total")
    groups = np.split(usa["deaths"].sel(year=2020).values, [1, 65, 85])
    extra = np.concatenate([n * g / g.sum() for n, g in zip([10, 3000, 9000, 6000], groups, strict=True)])
    usa = usa.sel(age=slice(0, 100), year=slice(2010, 2019))
    clean, errors = lee_carter(usa["rate"], 1), []
    for start in range(8):
        struck = np.isin(np.arange(10), start + np.arange(3))
        fit = lee_carter((usa["deaths"] + np.outer(extra[:101], struck)) / usa["exposure"], 1)
        a, b, k = (fit[name] / clean[name] - 1 for name in "abk")
        errors.append([100 * np.sqrt(np.mean(each**2)) for each in (a, b, k[~struck])])
    np.testing.assert_allclose(row[["a", "b", "k"]].astype(float), np.mean(errors, axis=0), rtol=1e-6)


def test_on_real_data_t_ppca_has_at_most_half_the_error_in_b(real_data, tmp_path):
    study = prepare("t-ppca", real_data / "hmd_20241010.zip", tmp_path)
    b = next(iter(study.execute().values())).set_index(["pandemic_years", "method"])["b"]
    assert study.failures.empty
    for length in (1, 3):
        assert b[length, "t-PPCA"] <= b[length, "SVD"] / 2


def test_a_group_is_shared_in_proportion():
    pattern = xr.DataArray([5.0, 1.0, 3.0, np.nan], {"age": [0, 1, 2, 3]})
    assert by_single_age([(0, 1, 7), (1, np.inf, 8)], pattern).values.tolist() == [7, 2, 6, 0]


def test_the_file_is_found_among_in_or_beside_the_data(tmp_path):
    with pytest.raises(mt.InputError, match=r"pandemic=.*'covid_total'"):
        find_pandemic(None, [tmp_path / "hmd.zip"])
    (tmp_path / FILE_NAME).touch()
    for data in (tmp_path, tmp_path / "hmd.zip", tmp_path / FILE_NAME):
        assert find_pandemic(None, [tmp_path / "else" / "where.zip", data]) == tmp_path / FILE_NAME


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "columns"),
        ("age,deaths\n0+,1", "columns"),
        ("Age Group,covid_total\n0-64,5\n65+,-1", "line 3"),
        ("Age Group,covid_total\n0-64,5\n70+,1", "every age once"),
        ("Age Group,covid_total\n0-64,5\n65-84,1", "every age once"),
        ("Age Group,covid_total\n0-64,0\n65+,0", "no deaths"),
    ],
)
def test_a_bad_pandemic_file_is_refused(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(mt.InputError, match=message):
        read_pandemic(tmp_path / "p.csv")
