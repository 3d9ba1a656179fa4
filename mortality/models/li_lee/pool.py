"""The Li-Lee model's pools: which countries they hold, and their summed deaths and exposures.

`population.counted` marks the cells that have deaths and exposures, and not a rate alone.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.messages.finding import Finding
from mortality.models.regional import impute_missing_years
from mortality.panel.parts import counted_once, nation_of, wholes_of
from mortality.panel.population import Population, on_calendar

# The pool of the Dutch and Belgian tables, by the HMD's codes for whole nations.
EUROPE = (
    "AUT",
    "BEL",
    "CHE",
    "DEUTNP",
    "DNK",
    "FIN",
    "FRATNP",
    "GBR_NP",
    "IRL",
    "ISL",
    "LUX",
    "NLD",
    "NOR",
    "SWE",
)
_STALE_YEARS = 5


@dataclass(frozen=True)
class CountryPool:
    """Populations of one sex that do not overlap, cut to the pool's years.

    A `european` pool is meant to hold all of `EUROPE`.
    """

    members: Sequence[Population]
    european: bool

    @property
    def shares(self) -> Floats:
        """Each member's share of the exposure, in its average year."""
        sizes = np.array([np.nansum(member.exposure) / member.years.size for member in self.members])
        return sizes / sizes.sum()

    @property
    def years(self) -> Ints:
        """The years with data for at least half of the exposure, so that a few early reporters do not set the trend."""
        years = np.unique(np.concatenate([member.years for member in self.members]))
        has_year = np.array([np.isin(years, member.years) for member in self.members])
        return years[self.shares @ has_year >= 0.5]

    def summed(self) -> Population:
        """The pool as one population.

        In a missing year a member has its nearest year's exposure and imputed rates, so that the total does not jump
        when it enters or leaves.
        """
        members = self.members
        years, y = on_calendar(members, [np.where(m.has_age[:, None], m.log_rate, np.nan) for m in members])
        impute_missing_years(members, years, y)
        deaths, exposure = np.zeros((2, *y.shape[1:]))
        for member, log_rate in zip(members, y, strict=True):
            nearest = np.abs(years[:, None] - member.years).argmin(axis=1)
            counted = member.counted[:, nearest]
            member_exposure = member.exposure[:, nearest]
            member_deaths = np.where(
                member.years[nearest] == years, member.deaths[:, nearest], member_exposure * np.exp(log_rate)
            )
            deaths += np.where(counted, member_deaths, 0.0)
            exposure += np.where(counted, member_exposure, 0.0)
        rate = deaths / np.where(exposure > 0, exposure, np.nan)
        total = replace(members[0], years=years, deaths=deaths, exposure=exposure, rate=rate)
        return total.in_years(np.isin(years, self.years))

    def findings(self, follower: Population) -> Iterator[Finding]:
        """The findings on the pool's membership and years, for a population that follows it."""
        nations = {nation_of(member.country) for member in self.members}
        lacking = [nation for nation in EUROPE if nation not in nations]
        if [member.key for member in self.members] == [follower.key]:
            yield Finding.warning(
                "single_population",
                "The population's pool is itself alone, so it follows no common trend. Add other countries to the "
                "run's pool.",
            )
        elif self.european and lacking:
            yield Finding.warning(
                "incomplete_pool",
                "The pool lacks some of the 14 countries that the Dutch and Belgian actuarial societies use.",
                detail=f"lacks {', '.join(lacking)}",
            )
        last_year = self.years[-1]
        if follower.last_year - last_year >= _STALE_YEARS:
            yield Finding.warning(
                "stale_pool",
                f"The pool's data ends {_STALE_YEARS} or more years before the population's, so the common trend "
                "since then is extrapolated.",
                detail=f"pool ends in {last_year}",
            )


def pools(
    group: Sequence[Population], named: Collection[str] | None, first: int, last: int | None
) -> Iterator[tuple[Mapping[str, CountryPool], Sequence[Population]]]:
    """The pools of each sex, and the populations that follow them.

    If no countries are `named`, a country of `EUROPE` follows the countries of `EUROPE` that are in the run's pool.
    Any other country follows the run's entire pool.
    """
    if named:
        # A named part is fitted apart from the countries if its whole is in the run, so the whole stands for it.
        absent = {*named} - {p.country for p in group if not p.is_follower}
        codes = {*named, *(whole for code in absent for whole in wholes_of(code))}
        chosen = [p for p in group if p.country in codes and not p.is_follower]
    else:
        pooled_countries = {p.country for p in group if p.pooled}
        chosen = [p for p in group if p.pooled or (p.sex == "total" and p.country in pooled_countries)]
    usable = []
    for p in chosen:
        keep = counted_years(p, first, last)
        if keep.any():
            usable.append(p.in_years(keep))
    european = [] if named else [p for p in usable if nation_of(p.country) in EUROPE]
    followers = defaultdict(list)
    for p in group:
        has_peers = nation_of((p.reference, *p.wholes)[-1] or p.country) in EUROPE and any(
            m.sex == p.sex for m in european
        )
        followers[has_peers].append(p)
    for in_europe, following in followers.items():
        candidates = european if in_europe else usable
        sexes = sorted({p.sex for p in following})
        yield {sex: CountryPool(_without_overlaps(candidates, sex), in_europe) for sex in sexes}, following


def counted_years(population: Population, first: int, last: int | None = None) -> Bools:
    """Which of the population's years are from `first` to `last` and have deaths and exposures."""
    years = population.years
    return population.counted.any(axis=0) & (years >= first) & (years <= (last or years[-1]))


def _without_overlaps(candidates: Sequence[Population], sex: str) -> list[Population]:
    counted = counted_once([p.key for p in candidates if p.sex == sex])
    return [p for p in candidates if p.key in counted]
