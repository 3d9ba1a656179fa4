"""How the observed data of two runs differs, population by population."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from mortality.arrays import Floats
from mortality.report.subject import ReportedRun
from mortality.report.wording import counted, year_list

_VARIABLES = ["rate", "deaths", "exposure"]
# Positions among those variables.
_RATE = 0
_COUNTS = slice(1, None)


@dataclass(frozen=True)
class Revision:
    country: str
    sex: str
    what: str


def find_revisions(before: ReportedRun, now: ReportedRun) -> list[Revision]:
    """Cells are compared in the years and age groups that a population has in both runs."""
    old, new = _years(before), _years(now)
    revised = _revised_cells(before, now)
    revisions = []
    for key in sorted(old | new):
        if key not in old:
            parts = [f"New population, {year_list(new[key])}"]
        elif key not in new:
            parts = ["No longer in the run"]
        else:
            years = {"New years": new[key] - old[key], "Years dropped": old[key] - new[key]}
            parts = [f"{what}: {year_list(which)}" for what, which in years.items() if which]
            parts += revised.get(key, [])
        if parts:
            revisions.append(Revision(*key, ". ".join(parts) + "."))
    return revisions


def _years(run: ReportedRun) -> dict[tuple[str, str], set[int]]:
    years = run.observed["year"].values
    return {
        (run.countries[i], run.sexes[j]): set(years[run.years_with_data[i, j]].tolist())
        for i, j in np.argwhere(run.present)
    }


def _age_groups(run: ReportedRun) -> set[tuple[int, float]]:
    return set(zip(run.ages.tolist(), run.observed["age_width"].values.tolist(), strict=True))


def _revised_cells(before: ReportedRun, now: ReportedRun) -> dict[tuple[str, str], list[str]]:
    shared: dict[str, Any] = {
        "sex": [sex for sex in now.sexes if sex in before.sexes],
        "age": sorted(age for age, _ in _age_groups(before) & _age_groups(now)),
        "year": np.intersect1d(before.observed["year"], now.observed["year"]).tolist(),
    }
    if not all(shared.values()):
        return {}
    revised = {}
    for batch in now.batches():
        countries = [country for country in now.countries[batch] if country in before.countries]
        if not countries:
            continue
        old, new = (_cells(run, countries, shared) for run in (before, now))
        for i, j in np.ndindex(old.shape[1:3]):
            revised[countries[i], shared["sex"][j]] = _describe(old[:, i, j], new[:, i, j], shared["year"])
    return revised


def _cells(run: ReportedRun, countries: list[str], shared: dict[str, Any]) -> Floats:
    """(variable, country, sex, age, year), for the `_VARIABLES`."""
    data = run.observed[_VARIABLES].sel(country=countries).compute()
    return data.sel(shared).to_dataarray().values


def _describe(old: Floats, new: Floats, years: list[int]) -> list[str]:
    """Describe the changes in one population's (variable, age, year) cells."""
    in_both = np.isfinite(old[_RATE]).any(axis=0) & np.isfinite(new[_RATE]).any(axis=0)
    had_counts = np.isfinite(old[_COUNTS]).any()
    has_counts = np.isfinite(new[_COUNTS]).any()
    parts = []
    if in_both.any() and had_counts != has_counts:
        parts.append("Now with deaths and exposures" if has_counts else "Now rates alone")
        old, new = old[[_RATE]], new[[_RATE]]
    differs = in_both & ~np.isclose(old, new, rtol=1e-9, atol=0, equal_nan=True).all(axis=0)
    if not differs.any():
        return parts
    text = (
        f"{counted(int(differs.sum()), 'cell')} revised in {year_list(compress(years, differs.any(axis=0)))}"
    )
    known = differs & (old[_RATE] > 0) & np.isfinite(new[_RATE])
    change = new[_RATE][known] / old[_RATE][known] - 1
    if change.any():
        text += f"; the largest change in a rate is {100 * change[np.abs(change).argmax()]:+.3g}%"
    return [*parts, text]
