"""How far a model's annuities and life expectancies at 65 have moved since a published run."""

from collections.abc import Iterator
from dataclasses import dataclass

import xarray as xr

from mortality.messages.finding import Finding
from mortality.scores.metrics import PENSION_AGE


@dataclass(frozen=True)
class Move:
    """`change` and its `limit` are shares for the annuity factor, and years for life expectancy."""

    model: str
    country: str
    sex: str
    measure: str
    before: float
    now: float
    change: float
    limit: float

    @property
    def share_of_limit(self) -> float:
        return abs(self.change) / self.limit


ANNUITY = "annuity factor"


def annuity_moves(results: xr.DataTree, published: xr.DataTree, model: str, limit: float) -> Iterator[Move]:
    """Each run's annuity is that of its own valuation year, as its readers see it."""
    now, before = (
        each["forecast"].dataset["annuity_factor"].sel(model=model) for each in (results, published)
    )
    for country, sex, old, new in _pairs(before, now):
        yield Move(model, country, sex, ANNUITY, old, new, new / old - 1, limit)


def expectancy_moves(
    results: xr.DataTree, published: xr.DataTree, model: str, limit: float
) -> Iterator[Move]:
    """Period life expectancy at 65, in the year after the new data or the last year that both runs forecast."""
    now, before = (
        each["forecast"].dataset["life_expectancy"].sel(model=model) for each in (results, published)
    )
    year = min(int(results.attrs["last_year"]) + 1, int(now["year"][-1]), int(before["year"][-1]))
    if any(PENSION_AGE not in each["age"] or year not in each["year"] for each in (now, before)):
        return
    for country, sex, old, new in _pairs(*(each.sel(age=PENSION_AGE, year=year) for each in (before, now))):
        yield Move(
            model, country, sex, f"life expectancy at {PENSION_AGE} in {year}", old, new, new - old, limit
        )


def move_finding(move: Move) -> Finding:
    if move.measure == ANNUITY:
        finding = Finding.warning(
            "annuity_moved",
            f"The annuity factor has moved by over {100 * move.limit:g}% since the run published before.",
            detail=f"from {move.before:.2f} to {move.now:.2f}, {move.change:+.1%}",
        )
    else:
        finding = Finding.warning(
            "e65_moved",
            f"The forecast {move.measure} has moved by over {move.limit:g} years since the run published before.",
            detail=f"from {move.before:.2f} to {move.now:.2f}",
        )
    return finding.scoped(model=move.model, country=move.country, sex=move.sex)


def _pairs(before: xr.DataArray, now: xr.DataArray) -> Iterator[tuple[str, str, float, float]]:
    """The populations that have a value in both runs."""
    old, new = (each.to_series().dropna() for each in (before, now))
    for country, sex in old.index.intersection(new.index):
        yield str(country), str(sex), float(old[country, sex]), float(new[country, sex])
