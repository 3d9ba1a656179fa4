"""Words beside a known one in a heading or a title, which may change what the ages, years or numbers are.

The keys are the columns of labels, and a key's role is what it labels, such as the age. A block holds one quantity
for one population.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.blocks import Block
from mortality.reading.errors import OtherTable, TableError
from mortality.reading.labels import fold, words
from mortality.reading.result.plausible import rises_like_mortality
from mortality.reading.tables.context import InputTable
from mortality.reading.tables.header_search import one_line
from mortality.reading.vocabulary import (
    RATES,
    Meaning,
    column_meaning,
    family,
    role_of,
    unknown_key_words,
    unknown_words,
)

_AGE_REACHED = re.compile(
    r"\b(ages? (atteints?|reached|attained (in|during) the)|erreichte[sn]? alter|bereikte leeftijd|"
    r"eta raggiunta|edad alcanzada|difference de millesimes?)\b"
)
_YEAR_END = re.compile(
    r"\b(31 (st )?(de[cz]\w*|12)|dec\w* 31|end of (the )?year|year end|jahresende|arets slut\w*)\b"
)
_OTHER_BIRTHDAY = re.compile(r"\b(nearest|next|anb)\b")


def refuse_age_reached(table: InputTable) -> None:
    """Refuse a table by age reached in the year, unless it holds populations: on 31 December the ages agree."""
    header = table.header
    quantities = {table.quantity} if table.quantity else table.stated_quantities
    if quantities and all(str(quantity).startswith("population") for quantity in quantities):
        return
    for text in (*header.title, *header.names):
        folded = " ".join(words(text))
        of_ages = (
            text in header.title
            or header.names.index(text) == header.keys.get("age")
            or not header.has("age")
        )
        names_age = any(role_of(word) == "age" for word in words(text)[:1])
        if of_ages and (_AGE_REACHED.search(folded) or (names_age and _YEAR_END.search(folded))):
            raise OtherTable.stating(
                table.layout.grid.name,
                f"is by age reached in the year ({one_line(text)[:80]!r}), which is the age on 31 December. Read as "
                "age last birthday, it would overstate life expectancy by about half a year. Use the publisher's "
                "table by age last birthday (completed years).",
            )


def passed_over(table: InputTable) -> Iterator[Finding]:
    """Findings on what stands above the headings, and may change their meaning."""
    grid, header = table.layout.grid, table.header
    if table.layout.database:
        return
    if any(re.search(r"\b(nearest|next) birthday\b", fold(text)) for text in (*header.title, *header.names)):
        text = (
            "The table is by age nearest or next birthday, and is read as by age last birthday. That overstates "
            "life expectancy by up to half a year, or up to a year."
        )
        yield Finding.warning("other_age_definition", text, source=grid.name)
    above = grid.row(header.row - 1) if header.row and not grid.is_space_delimited else []
    cells = [
        cell for j, cell in enumerate(above) if j and j in header.values and cell in "\n".join(header.title)
    ]
    if unknown := [one_line(cell) for cell in cells if unknown_words(cell, free_text=True)]:
        text = "Words above the headings are not understood. Check that they do not change the meaning."
        yield Finding.note("unread_heading", text, source=grid.name, detail=listed([*dict.fromkeys(unknown)]))


def unconfirmed_keys(table: InputTable) -> Iterator[TableError]:
    """An error for each heading of ages, years or sexes that is only partly understood, and that no option names."""
    header = table.header
    for role, j in header.keys.items():
        name = header.names[j]
        if role not in ("age", "year", "sex") or fold(table.options.columns.get(role, "")) == fold(name):
            continue
        if unknown := unknown_key_words(name, role):
            error = _not_understood(table, name, unknown, "age last birthday" if role == "age" else role)
            if _OTHER_BIRTHDAY.search(" ".join(unknown)):
                yield error
            else:
                yield error.proposing({"columns": {role: one_line(name)}})


def unconfirmed_quantities(
    table: InputTable, blocks: Sequence[Block], checked: Sequence[str], findings: list[Finding]
) -> Iterator[TableError]:
    """An error for each quantity that is read from part of a heading or a title, unless the numbers confirm it.

    `checked` are the columns that agreed with the rates.
    """
    if table.layout.database or table.quantity:
        return
    chosen = {fold(name) for name in table.options.columns.values()}
    confirmed = checked or {"deaths", "exposure", "rate"} <= {family(block.quantity) for block in blocks}
    for name, quantity in {block.column: block.quantity for block in blocks}.items():
        if not name:
            yield from _from_free_text(table, [block for block in blocks if not block.column], findings)
        elif confirmed or fold(name) in chosen or table.options.given_quantity(name):
            continue
        elif unknown := unknown_words(name):
            meaning = column_meaning(name) or Meaning(quantity)
            label = " ".join(filter(None, [meaning.sex, meaning.quantity]))
            remedy = {"labels": {"quantity": {one_line(name): label}}}
            yield _not_understood(table, name, unknown, "mortality from all causes").proposing(remedy)


def _from_free_text(
    table: InputTable, blocks: Sequence[Block], findings: list[Finding]
) -> Iterator[TableError]:
    """Most titles have unknown words, such as a place, so refuse only rates that do not rise with age."""
    grid = table.layout.grid
    if not (unknown := " ".join(unknown_words(table.quantity_text, free_text=True)[:12])):
        return
    ages, values = (np.concatenate([getattr(block, part) for block in blocks]) for part in ("age", "value"))
    quantity = blocks[0].quantity
    if quantity in RATES and rises_like_mortality(ages, values) is False:
        yield TableError(
            grid.name,
            f"its title or name speaks of rates, but {unknown!r} is not understood, and the numbers do not rise "
            f"with age as death rates do. If they are death rates, say so with {read_option(quantity=...)}.",
        )
    text = (
        "The quantity is taken from a title or a name. Check that its other words do not change the meaning."
    )
    detail = f"{quantity}, beside {unknown!r}"
    findings.append(Finding.note("assumed_quantity", text, source=grid.name, detail=detail))


def _not_understood(table: InputTable, name: str, unknown: Sequence[str], meaning: str) -> TableError:
    return table.layout.grid.error(
        table.header.row,
        f"in the heading {one_line(name)!r}, {' '.join(unknown)!r} is not understood, and may change the meaning. "
        f"If the column does give the {meaning}, confirm that with {read_option(columns=...)}.",
    )
