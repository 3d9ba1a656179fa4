"""Keeping portfolios and parts out of the fits that give the countries' forecasts.

A portfolio, such as a pension fund, and a part, such as a state, are both followers of a country. A group is the
populations that a model fits together.
"""

from collections.abc import Iterator, Mapping, Sequence

from mortality.panel.population import Population

# More parts than this are fitted in several groups, which bounds the memory of one fit.
_PARTS_PER_GROUP = 250


def with_followers_apart(groups: Mapping[str, list[Population]]) -> Iterator[tuple[str, list[Population]]]:
    """A group of countries and followers is fitted without the followers, and then again for them."""
    for label, group in groups.items():
        countries = [population for population in group if not population.is_follower]
        yield label, countries or group
        if not countries:
            continue
        if any(population.is_portfolio for population in group):
            yield f"portfolios beside {label}", [population for population in group if not population.whole]
        parts = sorted({population.country for population in group if population.whole})
        for first in range(0, len(parts), _PARTS_PER_GROUP):
            included = {*parts[first : first + _PARTS_PER_GROUP]}
            beside = [p for p in group if not p.is_follower or p.country in included]
            yield f"parts from {parts[first]} beside {label}", beside


def targets(group: Sequence[Population]) -> list[Population]:
    """The populations that a fit gives results for: the group's followers if it has any, otherwise all."""
    return [population for population in group if population.is_follower] or list(group)
