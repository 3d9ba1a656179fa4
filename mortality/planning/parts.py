"""Which populations a run needs because of parts and wholes, and which it can leave out.

A part, such as a state, is forecast as a ratio to its whole, and only the whole enters the pool. The parts of one
whole are siblings.
"""

from collections.abc import Collection, Mapping

from mortality.panel.parts import WholeOf, among, wholes_of


def with_followed(chosen: Collection[str], references: Mapping[str, str], declared: WholeOf) -> list[str]:
    """The countries to forecast: those chosen, the references of their portfolios, and their declared wholes."""
    needed = {*chosen, *(references[name] for name in chosen if name in references)}
    waiting = list(needed)
    while waiting:
        if (whole := declared.get(waiting.pop())) and whole not in needed:
            needed.add(whole)
            waiting.append(whole)
    return sorted(needed)


def pool_of_nations(pool: Collection[str], forecast: Collection[str], declared: WholeOf) -> list[str]:
    """The pool with each person in it once, and with no whole that would stand in for a part that is forecast.

    A part is replaced by the largest whole of it that the run has. Where a part is forecast without its default
    whole, as England and Wales without the United Kingdom, the forecast parts stand for their nation.
    """
    forecast = set(forecast)
    followed = among(forecast, declared)
    unfollowed = {whole for name in forecast - {*followed} for whole in wholes_of(name, declared)} & {*pool}
    displaced = {
        name for name in pool if name not in forecast and unfollowed & {name, *wholes_of(name, declared)}
    }
    stand_ins = {name for name in forecast if unfollowed & {*wholes_of(name, declared)}}
    kept = {*pool, *stand_ins} - displaced
    whole_of = among({*kept, *forecast}, declared)
    present = {*kept, *forecast}
    return sorted(
        {[name, *(each for each in wholes_of(name, whole_of) if each in present)][-1] for name in kept}
    )


def siblings(forecast: Collection[str], available: Collection[str], declared: WholeOf) -> set[str]:
    """The parts of every whole that has a part in the forecast. The estimates of each part rest on all of them."""
    wholes = {*among(forecast, declared).values()}
    return {part for part, whole in among(available, declared).items() if whole in wholes}
