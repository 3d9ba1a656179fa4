"""National publishers whose tables are regular, and whose titles and footnotes identify the population.

Each public function takes a table's cells and its file's stem, and returns None unless it recognises the table.
"""

import re

from mortality.messages.finding import Finding
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import parse_sex
from mortality.reading.layouts.hmd import iso_date
from mortality.reading.layouts.layout import Layout, text_of
from mortality.reading.limits import FIRST_YEAR
from mortality.reading.places import DESTATIS, ONS, SSA, WONDER
from mortality.reading.vocabulary import Meaning

_FOOTER_ROWS = 300


def ssa(grid: Grid, stem: str) -> Layout | None:
    """The US Social Security Administration's life tables, and its matrices of q."""
    title = text_of(grid.head[:4])
    named = re.search(r"(?i)(DeathProbs|PerLifeTables|CohLifeTables)E?_([FM])_(Hist|Alt)", stem)
    if not named and not ("life table" in title.lower() and "Trustees Report" in title):
        return None
    if named and named[1].lower() == "cohlifetables":
        raise grid.error(0, "these are cohort data, by year of birth. Forecasts need calendar years.")
    forecast = (named and named[3].lower() == "alt") or re.search(r"(?i)alternative|intermediate", title)
    return Layout(
        grid,
        SSA,
        country="USA",
        meaning=Meaning("qx", parse_sex(named[2]) if named else None),
        projected_from=FIRST_YEAR if forecast else None,
    )


def ons(grid: Grid, stem: str) -> Layout | None:
    """The UK's national life tables: a sheet for each period of three years, with the sexes side by side."""
    places = "United Kingdom|UK|Great Britain|England (?:and|&) Wales|England|Wales|Scotland|Northern Ireland"
    found = re.match(rf"(?i)(?:national|interim) life tables?[,:] *({places})\b", text_of(grid.head[:1]))
    return Layout(grid, ONS, country=found[1]) if found else None


def wonder(grid: Grid, stem: str) -> Layout | None:
    """A CDC WONDER export. The query below the table gives the population and causes that it covers."""
    below = _footer(grid)
    if (
        "Query Parameters" not in below
        and "wonder.cdc.gov" not in below
        and not any("Year Code" in row for row in grid.head[:5])
    ):
        return None
    query = dict(re.findall(r"(?m)^([^:\n]+): (.*)$", below))
    text = "The export's query restricts the causes of death or the people covered."
    findings = [
        Finding.note("partial_coverage", text, detail=f"covers only {key}: {value[:100]}")
        for key, value in query.items()
        if re.search("ICD|Race|Hispanic|Urbanization|Injury", key)
    ]
    if query.get("Show Zero Values") == "False" or query.get("Show Suppressed") == "False":
        text = (
            "The export omits any rows with no deaths or with suppressed counts, so those cells are missing."
        )
        findings.append(Finding.note("suppressed_rows", text))
    return Layout(
        grid,
        WONDER,
        iso_date(" ".join(query.get("Query Date", "").split()[:3]), "%b %d, %Y"),
        re.sub(r" \(\d+\)", "", query.get("States", query.get("Residence States", "USA"))),
        meaning=Meaning(sex=parse_sex(query.get("Gender", query.get("Sex", "")))),
        weak_country=True,
        findings=tuple(findings),
    )


def destatis(grid: Grid, stem: str) -> Layout | None:
    title, below = text_of(grid.head[:12]), _footer(grid)
    if not re.search("GENESIS|Destatis", title + below):
        return None
    date = re.search(r"Stand: ([\d.]+)", below)
    return Layout(
        grid,
        DESTATIS,
        iso_date(date[1], "%d.%m.%Y") if date else "",
        "DEUTNP" if "Deutschland" in title.splitlines() else "",
        weak_country=True,
        dash_is_zero=True,
    )


def _footer(grid: Grid) -> str:
    """The text of the last rows that have too few cells to be data."""
    rows = grid.rows(max(len(grid) - _FOOTER_ROWS, 0), len(grid))
    return text_of(row for row in rows if sum(map(bool, row)) < 3)
