"""The named layouts. Each takes a grid and the file's stem, and returns a `Layout` if it recognises the table."""

from mortality.reading.formats.grid import Grid
from mortality.reading.layouts import conventions, eurostat, national, statcan, un
from mortality.reading.layouts.hmd import LIFE_TABLE, Item
from mortality.reading.layouts.layout import Layout
from mortality.reading.vocabulary import Meaning

LAYOUTS = (
    eurostat.tsv,
    eurostat.csv,
    eurostat.workbook,
    un.portal,
    un.csv,
    un.workbook,
    un.r_package,
    statcan.download,
    statcan.view,
    national.ssa,
    national.ons,
    national.wonder,
    national.destatis,
    conventions.sdmx,
    conventions.first_and_last_year,
)


def layout_of(grid: Grid, stem: str, item: Item | None) -> Layout:
    """The table's layout. `item` is set for a file in the HMD's format, which its title line identified earlier."""
    if item:
        meaning = Meaning(None if item.kind == LIFE_TABLE else item.kind, item.sex)
        return Layout(grid, item.database, item.modified, item.code, item.place, meaning, is_hmd_format=True)
    return next(filter(None, (layout(grid, stem) for layout in LAYOUTS)), None) or Layout(grid)
