"""What the regional models share: one curve for a group whose members cover different years and ages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.estimates.estimate import Parameter
from mortality.models.decomposition import Decomposition
from mortality.panel.population import Population, on_calendar

# An absent member keeps its gap to the others as measured over this many of its nearest years.
_EDGE_YEARS = 5


@dataclass(frozen=True)
class RegionalCurve:
    """Log rates (age, year), on the years that any pooled member has."""

    years: Ints
    log_rate: Floats
    caveat: str

    def diagnostics(self, fit: Decomposition) -> dict[str, Parameter]:
        """Those of a fit to this curve, named and labelled apart from a member's own."""
        return {
            f"common_{name}": replace(
                p, long_name=f"{p.long_name}, for the region", coords={"year": self.years}
            )
            for name, p in fit.diagnostics.items()
        }


def regional_curve(group: Sequence[Population]) -> RegionalCurve:
    """The log of the plain mean of the pooled members' rates.

    In a year that it lacks, a member is carried along with the others' changes. So the mean is always
    over the same members, and does not jump when one enters or leaves.
    """
    pooled_ages = np.any([member.has_age for member in group if member.pooled], axis=0)
    # A member outside the pool counts only at ages for which the pool has nothing.
    counts = [member.has_age & (member.pooled | ~pooled_ages) for member in group]
    pool = [(member, ages) for member, ages in zip(group, counts, strict=True) if ages.any()]
    years, y = on_calendar(
        [m for m, _ in pool], [np.where(ages[:, None], m.log_rate, np.nan) for m, ages in pool]
    )
    linked = fill_absences([member for member, _ in pool], years, y)
    caveat = ""
    if not linked.all():
        t = np.argmin(linked)
        caveat = (
            f"no country of the region has both {years[t]} and {years[t + 1]}, "
            "so the regional curve crosses that step at its mean pace"
        )
    return RegionalCurve(years, np.log(np.nanmean(np.exp(y), axis=0)), caveat)


def fill_absences(members: Sequence[Population], years: Ints, y: Floats) -> Bools:
    """Carry each member's (age, year) log rates in `y` along with the others', in the years that it lacks.

    It gives the steps from one year to the next on both sides of which some member is present.
    """
    trend, linked = _chained_trend(years, y)
    for layer, member in zip(y, members, strict=True):
        _carry_along(layer, trend, years, member.years)
    return linked


def on_ages(values: Floats, has_age: Bools) -> Floats:
    """A member's values by age, spread over the group's ages with NaN at those that it lacks."""
    spread = np.full((has_age.size, *values.shape[1:]), np.nan)
    spread[has_age] = values
    return spread


def _chained_trend(years: Ints, y: Floats) -> tuple[Floats, Bools]:
    """The running sum of the mean change of the members present on both sides of each step."""
    change, elapsed = np.diff(y, axis=2), np.diff(years)
    total, number = np.nansum(change, axis=0), np.isfinite(change).sum(axis=0)
    pace = total.sum(axis=1) / np.maximum(number @ elapsed, 1)
    step = np.where(number > 0, total / np.maximum(number, 1), np.outer(pace, elapsed))
    return np.pad(step.cumsum(axis=1), ((0, 0), (1, 0))), np.asarray((number > 0).all(axis=0))


def _carry_along(layer: Floats, trend: Floats, years: Ints, own_years: Ints) -> None:
    """Fill the years that a member lacks; inside a gap, its distance to the trend moves in a line."""
    own = np.searchsorted(years, own_years)
    distance = layer[:, own] - trend[:, own]
    for t in np.setdiff1d(np.arange(years.size), own, assume_unique=True):
        i = np.searchsorted(own, t)
        before, after = distance[:, max(i - _EDGE_YEARS, 0) : i], distance[:, i : i + _EDGE_YEARS]
        if 0 < i < own.size:
            share = (years[t] - own_years[i - 1]) / (own_years[i] - own_years[i - 1])
            gap = (1 - share) * before.mean(axis=1) + share * after.mean(axis=1)
        else:
            gap = (before if i else after).mean(axis=1)
        layer[:, t] = trend[:, t] + gap
