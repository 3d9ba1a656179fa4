"""What a Series' name, a curve's title or a heading's currency says is never passed over."""

import numpy as np
import pandas as pd
import pytest

from mortality.errors import InputError
from tests.valuation import reading


def titled_curve(folder, title):
    path = folder / "curve.csv"
    path.write_text(f"{title},\nterm,rate\n1,0.02\n5,0.025\n30,0.03\n")
    return reading.curve(path)[0]


@pytest.mark.parametrize("name", ["continuous", "1y forward rate", "par yield", "rate in %"])
def test_a_series_whose_name_speaks_of_other_rates_is_refused(name):
    rates = pd.Series([0.02, 0.03], index=[1, 10])
    with pytest.raises(InputError, match=f"named '{name}'"):
        reading.curve(rates.rename(name))
    np.testing.assert_array_equal(reading.curve(rates.rename("Euro"))[0], reading.curve(rates)[0])


@pytest.mark.parametrize(
    ("title", "cause"),
    [
        ("Swap curve", "swap rates"),
        ("Inflation curve", "inflation rates"),
        ("Semi-annually compounded", "once a year"),
    ],
)
def test_a_title_that_speaks_of_other_rates_stops_the_reading(tmp_path, title, cause):
    with pytest.raises(InputError, match=cause):
        titled_curve(tmp_path, title)


def test_how_often_a_curve_is_published_is_no_unit_of_its_terms(tmp_path):
    np.testing.assert_array_equal(
        titled_curve(tmp_path, "Our curve (monthly)"), titled_curve(tmp_path, "Our curve")
    )


def test_headings_in_two_currencies_are_refused(tmp_path):
    path = tmp_path / "book.csv"
    rows = "70,male,68,9000,4000\n75,female,76,8000,4000\n"
    path.write_text(f"age,sex,spouse age,pension (GBP),spouse pension (£)\n{rows}")
    assert 9000 in reading.book(path)[0]
    path.write_text(f"age,sex,spouse age,pension (GBP),spouse pension (EUR)\n{rows}")
    with pytest.raises(InputError, match="two currencies, EUR and GBP"):
        reading.book(path)
