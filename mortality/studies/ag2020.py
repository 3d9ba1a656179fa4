"""The Dutch table AG2020's cohort life expectancies, from its pool of 14 countries and the HMD's last Dutch year.

AG2020 is a Li-Lee model: a common trend is fitted to the pool's summed deaths and exposures, and then the Dutch
deviation from it. HMD is the Human Mortality Database.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from mortality.arrays import Floats
from mortality.errors import InputError
from mortality.studies.protocol import FindingCounts, Protocol, StudyInputs, StudyTable, paired_columns
from mortality.studies.trials import Design, ResultLookup, Split

FILE_NAME = "europe_14_countries_1970_2018.csv.gz"
POOL = ("AT", "BE", "CH", "DE", "DK", "FI", "FR", "IE", "IS", "LU", "NL", "NO", "SE", "UK")
_POOL_YEARS = (1970, 2018)
_FIRST_YEAR = 1983
_ORIGIN = 2019
_LAST_AGE = 90
_CLOSING_FROM = 80
_OLDEST = 120
# By the starting year, for men and women at birth, and then at 65.
_PAPER = {2021: (89.3, 91.7, 20.0, 22.9), 2046: (91.6, 93.8, 22.7, 25.3), 2071: (93.3, 95.3, 24.9, 27.3)}
_COLUMNS = {
    "men_0": ("male", 0),
    "women_0": ("female", 0),
    "men_65": ("male", 65),
    "women_65": ("female", 65),
}


class AG2020(Protocol):
    citation = "The Royal Dutch Actuarial Association's Projections Life Table AG2020."
    deviations_from_paper = (
        "The pool's data is the copy in the R package MultiMoMo, and the Dutch year 2019 is the HMD's.",
    )

    @classmethod
    def sources(cls, given: Sequence[Path]) -> list[Path]:
        """The pool's file may be named, or lie under or beside the data.

        Of a folder's HMD zips, the latest is read.
        """
        beside_files = (path.parent / place / FILE_NAME for path in given for place in ("", "official"))
        under_folders = (found for path in given for found in sorted(path.rglob(FILE_NAME)))
        named = (path for path in given if path.name == FILE_NAME)
        pool = next(
            (path for each in (named, under_folders, beside_files) for path in each if path.is_file()), None
        )
        if pool is None:
            raise InputError(
                f"This study needs the pool's file, {FILE_NAME}: name it, or put it beside the HMD's zip. It holds "
                f"country, sex, year, age, deaths and exposure for {', '.join(POOL)}, as in the R package MultiMoMo."
            )
        others = [max(path.glob("hmd*.zip"), default=path) for path in given if path != pool]
        return others if any(pool.is_relative_to(path) for path in others) else [*others, pool]

    def __init__(self, inputs: StudyInputs, design: Design) -> None:
        first, last = _POOL_YEARS
        panel = _counts(inputs.data, POOL, first, last, "The pool's file must hold them.")
        dutch = _counts(inputs.data, ["NLD"], _ORIGIN, _ORIGIN, "Give it the Human Mortality Database too.")
        panel = panel.reindex(year=np.arange(first, _ORIGIN + 1))
        for name in ("deaths", "exposure", "rate"):
            panel[name].loc[{"country": "NL", "year": _ORIGIN}] = dutch[name].values[0, ..., 0]
        split = Split(panel, _ORIGIN, max(_PAPER) + _OLDEST, subjects=("NL",))
        self._trial = design.add(
            "Li-Lee",
            split,
            "li_lee",
            pool=POOL,
            pool_first_year=first,
            pool_last_year=last,
            first_year=_FIRST_YEAR,
        )

    def tables(self, results: ResultLookup) -> Iterator[StudyTable]:
        result = results(self._trial)
        rate = result.forecast.sel(country="NL")
        finding_counts = str(FindingCounts(result))
        rows = []
        for year, paper in _PAPER.items():
            ours = [
                _expectancy(rate.sel(sex=sex, year=slice(year, None)).values, age)
                for sex, age in _COLUMNS.values()
            ]
            rows.append({"start": year, **paired_columns(_COLUMNS, ours, paper), "remarks": finding_counts})
        yield StudyTable(
            "life-expectancy", "Dutch cohort life expectancy at birth and at 65, by the starting year", rows
        )


def _counts(data: xr.Dataset, countries: Sequence[str], first: int, last: int, remedy: str) -> xr.Dataset:
    ages, years = np.arange(_LAST_AGE + 1), np.arange(first, last + 1)
    panel = data.reindex(country=list(countries), sex=["female", "male"], age=ages, year=years)
    complete = (panel["deaths"].notnull() & (panel["exposure"] > 0)).all(["sex", "age", "year"])
    if lacking := panel["country"].values[~complete.values].tolist():
        span = f"{first}-{last}" if first < last else first
        raise InputError(
            f"This study needs the deaths and exposures of {', '.join(lacking)} in {span}, for women and men at the "
            f"single ages 0-{_LAST_AGE}. {remedy}"
        )
    return panel


def _expectancy(mu: Floats, age: int) -> float:
    """Cohort life expectancy by the association's rules, at this age in the first year of the (age, year) rates.

    Each year is closed by a line through logit(mu) at 80-90. Then q = 1 - exp(-mu), and e = 1/2 + the sum of survival.
    """
    known, beyond = np.arange(_CLOSING_FROM, _LAST_AGE + 1), np.arange(_LAST_AGE + 1, _OLDEST + 1)
    extrapolation = np.vander(beyond, 2) @ np.linalg.pinv(np.vander(known, 2))  # by a least-squares line
    line = extrapolation @ logit(mu[known])
    closed = np.vstack([mu, expit(line)])
    return 0.5 + float(np.exp(-np.cumsum(closed[age:].diagonal())).sum())
