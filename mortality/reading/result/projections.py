"""A publisher's projections are no observations. A forecast that started from them would only extend them."""

from collections.abc import Sequence
from datetime import date

from mortality.arrays import Bools
from mortality.reading import limits
from mortality.reading.blocks import Block


def without_projections(blocks: Sequence[Block], notes: list[str]) -> list[Block]:
    """They are kept only where there is nothing else, as for a life table or an annuity."""
    alone = all(_projected(block).all() for block in blocks)
    kept = []
    for block in blocks:
        name, ahead = block.origin.name, _projected(block)
        if ahead.any():
            fate = "no observations" if alone else "are left out"
            notes.append(f"{name}: the years from {block.year[ahead].min()} are projections, and {fate}.")
        elif block.year.max() > date.today().year + 1:
            notes.append(
                f"{name}: it goes on to {block.year.max()}, which a run would take as observed (see --years)."
            )
        kept.append(block.take(~ahead) if ahead.any() and not alone else block)
    return [block for block in kept if block.value.size]


def _projected(block: Block) -> Bools:
    """The population that opens the first projected year also closes the last estimated one."""
    first = block.origin.projected_from or limits.LAST_YEAR + 1
    return block.year >= first + (block.quantity == "population_jan1")
