"""The mean mortality curve of a region whose members cover different years and ages.

Only `pooled` populations enter the common estimates. That leaves out pension funds, and populations that overlap
others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.estimates.estimate import Parameter
from mortality.messages.finding import Finding
from mortality.models.decomposition import Decomposition
from mortality.panel.population import Population, on_calendar

# In a missing year, a member's offset from the common trend is its mean over this many of its nearest years.
_EDGE_YEARS = 5


@dataclass(frozen=True)
class RegionalCurve:
    """The region's log rates (age, year), in the years that any pooled member has."""

    years: Ints
    log_rate: Floats
    findings: Sequence[Finding]

    def member_findings(self, fit: Decomposition) -> list[Finding]:
        """The findings on the curve and on a fit to it, as they apply to each member."""
        return [finding.inherited_from("its region") for finding in (*self.findings, *fit.findings)]

    def diagnostics(self, fit: Decomposition) -> dict[str, Parameter]:
        """The diagnostics of a fit to this curve, renamed so that they do not clash with a member's."""
        return {
            f"common_{name}": replace(
                p, long_name=f"{p.long_name}, for the region", coords={"year": self.years}
            )
            for name, p in fit.diagnostics.items()
        }


def regional_curve(group: Sequence[Population]) -> RegionalCurve:
    """The log of the unweighted mean of the pooled members' rates.

    A member's missing years are imputed from the other members' changes. So the mean is always over the same
    members, and does not jump when one enters or leaves.
    """
    pooled_ages = np.any([member.has_age for member in group if member.pooled], axis=0)
    # A member outside the pool counts only at ages for which the pool has nothing.
    members, log_rates = [], []
    for member in group:
        ages = member.has_age & (member.pooled | ~pooled_ages)
        if ages.any():
            members.append(member)
            log_rates.append(np.where(ages[:, None], member.log_rate, np.nan))
    years, y = on_calendar(members, log_rates)
    linked = impute_missing_years(members, years, y)
    findings = []
    if not linked.all():
        t = np.argmin(linked)
        text = (
            "No country of the region has data on both sides of a step between two years, so the regional curve "
            "crosses that step at its mean improvement rate."
        )
        findings.append(Finding.warning("regional_gap", text, detail=f"from {years[t]} to {years[t + 1]}"))
    return RegionalCurve(years, np.log(np.nanmean(np.exp(y), axis=0)), findings)


def impute_missing_years(members: Sequence[Population], years: Ints, y: Floats) -> Bools:
    """Fill each member's missing years in `y` (member, age, year) from the other members' changes, in place.

    Returns whether some member has data on both sides of each step from one year to the next.
    """
    trend, linked = _chained_trend(years, y)
    for log_rate, member in zip(y, members, strict=True):
        _impute_member(log_rate, trend, years, member.years)
    return linked


def on_ages(values: Floats, has_age: Bools) -> Floats:
    """A member's values by age on the group's ages, with NaN at the ages that it lacks."""
    padded = np.full((has_age.size, *values.shape[1:]), np.nan)
    padded[has_age] = values
    return padded


def _chained_trend(years: Ints, y: Floats) -> tuple[Floats, Bools]:
    """The cumulative sum of each step's mean change, over the members that have data on both sides of it."""
    change = np.diff(y, axis=2)
    elapsed = np.diff(years)
    total = np.nansum(change, axis=0)
    number = np.isfinite(change).sum(axis=0)
    mean_change = total.sum(axis=1) / np.maximum(number @ elapsed, 1)
    step = np.where(number > 0, total / np.maximum(number, 1), np.outer(mean_change, elapsed))
    return np.pad(step.cumsum(axis=1), ((0, 0), (1, 0))), np.asarray((number > 0).all(axis=0))


def _impute_member(log_rate: Floats, trend: Floats, years: Ints, member_years: Ints) -> None:
    """Fill a member's missing years with the trend plus its offset, which is interpolated inside a gap."""
    observed = np.searchsorted(years, member_years)
    offsets = log_rate[:, observed] - trend[:, observed]
    for t in np.setdiff1d(np.arange(years.size), observed, assume_unique=True):
        i = np.searchsorted(observed, t)
        before, after = offsets[:, max(i - _EDGE_YEARS, 0) : i], offsets[:, i : i + _EDGE_YEARS]
        if 0 < i < observed.size:
            share = (years[t] - member_years[i - 1]) / (member_years[i] - member_years[i - 1])
            offset = (1 - share) * before.mean(axis=1) + share * after.mean(axis=1)
        else:
            offset = (before if i else after).mean(axis=1)
        log_rate[:, t] = trend[:, t] + offset
