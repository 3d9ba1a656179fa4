"""Which countries make a pool, and the pool as one population: their summed deaths and exposures."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.models.regional import fill_absences
from mortality.panel.population import Population, on_calendar
from mortality.panel.regions import counted_once, nation_of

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
class Pool:
    """`members` are of one sex, in the pool's years, with no person twice. A `european` one should be `EUROPE`."""

    members: Sequence[Population]
    european: bool

    @property
    def shares(self) -> Floats:
        """Each member's share of the exposure, in its average year."""
        sizes = np.array([np.nansum(member.exposure) / member.years.size for member in self.members])
        return sizes / sizes.sum()

    @property
    def years(self) -> Ints:
        """Those in which at least half of the pool reports, so that a few early reporters do not speak for all."""
        years = np.unique(np.concatenate([member.years for member in self.members]))
        return years[self.shares @ np.array([np.isin(years, member.years) for member in self.members]) >= 0.5]

    def summed(self) -> Population:
        """An absent member has its nearest exposure, and rates that follow the others'. So no entry makes a jump."""
        members = self.members
        years, y = on_calendar(members, [np.where(m.has_age[:, None], m.log_rate, np.nan) for m in members])
        fill_absences(members, years, y)
        deaths, exposure = np.zeros((2, *y.shape[1:]))
        for member, log_rate in zip(members, y, strict=True):
            nearest = np.abs(years[:, None] - member.years).argmin(axis=1)
            counted, lives = member.counted[:, nearest], member.exposure[:, nearest]
            died = np.where(
                member.years[nearest] == years, member.deaths[:, nearest], lives * np.exp(log_rate)
            )
            deaths += np.where(counted, died, 0.0)
            exposure += np.where(counted, lives, 0.0)
        rate = deaths / np.where(exposure > 0, exposure, np.nan)
        whole = replace(members[0], years=years, deaths=deaths, exposure=exposure, rate=rate)
        return whole.in_years(np.isin(years, self.years))

    def caveats(self, follower: Population) -> Iterator[str]:
        nations = {nation_of(member.country) for member in self.members}
        if [member.key for member in self.members] == [follower.key]:
            yield "its pool is itself alone, so it follows no common trend: see --pool"
        elif self.european and (lacking := [nation for nation in EUROPE if nation not in nations]):
            yield f"its pool lacks {', '.join(lacking)} of the societies' 14 countries"
        if follower.last_year - (last := self.years[-1]) >= _STALE_YEARS:
            yield f"its pool ends in {last}, so the common trend since is extrapolated"


def pools(
    group: Sequence[Population], named: Collection[str] | None, first: int, last: int | None
) -> Iterator[tuple[Mapping[str, Pool], Sequence[Population]]]:
    """The pools of each sex, and the populations that follow them.

    Unless they are `named`, a country of `EUROPE` follows those of them in the run's pool, and any other all of it.
    """
    offered = {p.country for p in group if p.pooled}
    chosen = (
        [p for p in group if p.country in named and not p.is_portfolio]
        if named
        else [p for p in group if p.pooled or (p.sex == "total" and p.country in offered)]
    )
    usable = [p.in_years(keep) for p in chosen if (keep := counted_years(p, first, last)).any()]
    european = [] if named else [p for p in usable if nation_of(p.country) in EUROPE]
    followers = defaultdict(list)
    for p in group:
        has_peers = nation_of(p.reference or p.country) in EUROPE and any(m.sex == p.sex for m in european)
        followers[has_peers].append(p)
    for in_europe, following in followers.items():
        sexes = sorted({p.sex for p in following})
        yield (
            {sex: Pool(_once(european if in_europe else usable, sex), in_europe) for sex in sexes},
            following,
        )


def counted_years(population: Population, first: int, last: int | None = None) -> Bools:
    years = population.years
    return population.counted.any(axis=0) & (years >= first) & (years <= (last or years[-1]))


def _once(candidates: Sequence[Population], sex: str) -> list[Population]:
    counted = counted_once([p.key for p in candidates if p.sex == sex])
    return [p for p in candidates if p.key in counted]
