"""Leave out a publisher's projections. They are not observations, and a forecast from them would only extend them.

A block holds one quantity for one population, from one table.
"""

from collections.abc import Sequence
from datetime import date

from mortality.arrays import Bools
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.reading import limits
from mortality.reading.blocks import Block


def without_projections(blocks: Sequence[Block], findings: list[Finding]) -> list[Block]:
    """The blocks without their projected years, unless there is nothing else, as for a life table or an annuity."""
    all_projected = all(_projected(block).all() for block in blocks)
    kept = []
    for block in blocks:
        name = block.table.name
        ahead = _projected(block)
        if ahead.any():
            if all_projected:
                text = "All the years are the publisher's projections, and not observations."
            else:
                text = "The publisher's projections are left out."
            detail = f"years from {block.year[ahead].min()}"
            findings.append(Finding.note("projected_years", text, source=name, detail=detail))
        elif block.year.max() > date.today().year:
            text = (
                f"The table has future years, which a run would take as observed (see {option(years=...)})."
            )
            findings.append(
                Finding.warning("future_years", text, source=name, detail=f"goes on to {block.year.max()}")
            )
        kept.append(block.take(~ahead) if ahead.any() and not all_projected else block)
    return [block for block in kept if block.value.size]


def _projected(block: Block) -> Bools:
    first = block.table.projected_from or limits.LAST_YEAR + 1
    if block.quantity == "population_jan1":
        first += 1  # the population that opens the first projected year also closes the last estimated one
    return block.year >= first
