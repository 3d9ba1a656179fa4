"""Keeping portfolios out of the fits that give the countries' forecasts.

A portfolio is a population such as a pension fund. A group is the populations that a model fits together.
"""

from collections.abc import Iterator, Mapping, Sequence

from mortality.panel.population import Population


def with_portfolios_apart(groups: Mapping[str, list[Population]]) -> Iterator[tuple[str, list[Population]]]:
    """A group of countries and portfolios is fitted twice: without the portfolios, and then for them."""
    for label, group in groups.items():
        countries = [population for population in group if not population.is_portfolio]
        yield label, countries or group
        if 0 < len(countries) < len(group):
            yield f"portfolios beside {label}", group


def targets(group: Sequence[Population]) -> list[Population]:
    """The populations that a fit gives results for: the group's portfolios if it has any, otherwise all."""
    return [population for population in group if population.is_portfolio] or list(group)
