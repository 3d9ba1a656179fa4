"""Lexis triangles: each age and year in two rows, one for each cohort that lives through it."""

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold
from mortality.reading.tables.body import Body
from mortality.reading.tables.columns import read_labels
from mortality.reading.tables.header import Header
from mortality.reading.tables.splits import Numbers, cells_of
from mortality.reading.vocabulary import is_cohort

# Whether each label of a triangle means the upper one.
_UPPER = {
    "2": True,
    "tu": True,
    "u": True,
    "upper": True,
    "1": False,
    "tl": False,
    "l": False,
    "lower": False,
}
_MIN_SHARE_AGREEING = 0.9


def upper_triangles(grid: Grid, header: Header, body: Body) -> Bools | None:
    """Which rows are upper triangles, those of the older cohort; or None if the table is not in triangles."""
    columns = [j for j in header.unused if is_cohort(header.names[j])]
    columns += [j for j in header.unused if fold(header.names[j]) in ("triangle", "lexis")]
    if not columns or not {"age", "year"} <= set(body.labels) or np.median(np.bincount(cells_of(body))) < 2:
        return None
    column = read_labels(grid, columns[0], body.rows)
    if is_cohort(header.names[columns[0]]):
        born = np.array([float(text) if text.isdecimal() else np.nan for text in column.texts])[column.codes]
        # The year less the age and the year of birth is 0 in a lower triangle, and 1 in an upper one.
        triangle = body.labels["year"].years() - body.labels["age"].first_ages() - born
    else:
        triangle = np.array([_UPPER.get(fold(text), np.nan) for text in column.texts], float)[column.codes]
    wrong = ~np.isin(triangle, (0, 1)) & np.isfinite(body.labels["age"].widths())
    if wrong.mean() > 0.5:
        return None
    if wrong.any():
        row = int(wrong.argmax())
        raise grid.error(
            body.rows[row], f"{column.text(row)!r} is neither Lexis triangle of its age and year."
        )
    return np.asarray(triangle == 1)


def squares(
    body: Body, upper: Bools, numbers: Numbers, quantities: dict[int, str | None]
) -> tuple[Ints, Numbers]:
    """Sum the triangles into squares: a row for each age and year, and its counts. Half a square gives NaN."""
    cell = cells_of(body)
    first = np.unique(cell, return_index=True)[1]
    complete = (np.bincount(cell) == 2) & (np.bincount(cell, upper) == 1)
    complete |= (np.bincount(cell) == 1) & np.isinf(body.labels["age"].widths()[first])
    counts = {j: numbers[j] for j, quantity in quantities.items() if quantity in ("deaths", "exposure", None)}
    deaths, lives = ([j for j, q in quantities.items() if q == name] for name in ("deaths", "population"))
    if len(deaths) == len(lives) == 1 and _are_entrants(body, upper, numbers[lives[0]], numbers[deaths[0]]):
        # Deaths spread evenly over each triangle, as in the HMD's protocol.
        counts[lives[0]] = numbers[lives[0]] / 2 - numbers[deaths[0]] * np.where(upper, 1 / 6, 1 / 3)
    return first, {j: np.where(complete, np.bincount(cell, values), np.nan) for j, values in counts.items()}


def _are_entrants(body: Body, upper: Bools, lives: Floats, deaths: Floats) -> bool:
    """Whether each population is the number who enter the triangle, as in the Kannisto-Thatcher database.

    Then the survivors of an upper triangle enter the next row's lower one.
    """
    follows = upper[:-1] & ~upper[1:] & (np.diff(body.labels["age"].first_ages()) == 1) & (deaths[:-1] > 0)
    survivors = (lives - deaths)[:-1]
    agrees = np.abs(survivors - lives[1:])[follows] <= 1
    return bool(follows.any() and agrees.mean() > _MIN_SHARE_AGREEING)
