"""The named layouts. Each looks at a grid and the file's name, and gives a `Layout` if the table is its own."""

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
    """`item` is set for a file of the HMD's family, which is known by its title before it is unpacked."""
    if item:
        says = Meaning(None if item.kind == LIFE_TABLE else item.kind, item.sex)
        return Layout(grid, item.database, item.modified, item.code, item.place, says, whole_years=True)
    return next(filter(None, (layout(grid, stem) for layout in LAYOUTS)), None) or Layout(grid)
