"""`experience`, which turns records of individual people into a panel."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.attributes import findings_attribute
from mortality.messages.finding import Finding
from mortality.messages.rendering import plain_lines, warn
from mortality.panel.dataset import AGES_IN_RECORDS, SEXES, SQUARED_AMOUNTS, make_panel
from mortality.panel.simulated import FUND
from mortality.reading import limits
from mortality.records.clocks import DecimalYears
from mortality.records.completeness import completeness_findings
from mortality.records.files import output_path, write_panel
from mortality.records.roles import AMOUNTS, LABELLED_ROLES, ROLES
from mortality.records.spells import Moment, Spells, read_spells
from mortality.records.table import record_table
from mortality.records.tabulation import AGES, tabulate
from mortality.valuation.inputs.dates import ORDERS, as_date
from mortality.valuation.inputs.member_table import book_grids
from mortality.valuation.inputs.options import InputOptions, checked_options, with_tried_advice


def experience(
    records: str | Path | pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    labels: Mapping[str, Mapping[Any, Any]] | None = None,
    start: str | date | float | None = None,
    end: str | date | float | None = None,
    country: str | None = None,
    by: str | None = None,
    amounts: str | None = None,
    sex: str | None = None,
    ignore: str | Sequence[str] | None = None,
    dates: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    to: str | Path | None = None,
) -> xr.Dataset:
    """Turn records of individual people into deaths and central exposures, which `run` takes as a portfolio.

    Each row is a spell during which one person was observed. It is split by age last birthday and calendar year.
    The day of entry counts, the day of exit does not, and days are divided by 365.25. Someone born on 29 February
    has their birthday on 1 March in other years. A death on a birthday or on 1 January belongs to the cell that has
    just ended, and a death on the day of entry counts, with no exposure.

    Parameters
    ----------
    records : path or DataFrame
        A CSV, xlsx or Parquet file, or a table, with these columns:

        - `sex`.
        - `date_of_birth`: a date or a decimal year. Without it, `entry_age` gives the exact age at entry.
        - `entry` and `exit`: dates, decimal years or exact ages. The exit is empty for someone still observed.
        - `died`: whether the spell ends in death. A `date_of_death` can replace it, or both it and the exit.
        - `id`, optional: it identifies a person, whose spells are then checked against each other.
    columns : dict, optional
        The headings of columns that have other names, by role, as in ``{"entry": "joined"}``.
    labels : dict, optional
        What the labels of "sex", "died" or "by" stand for, as in ``{"died": {1: "dead", 2: "alive"}}``. "alive"
        stands for any exit but death, and "skip" leaves those rows out.
    start : date, str or float, optional
        The first day of the study, as "2015-01-01" or a decimal year. Defaults to the first entry.
    end : date, str or float, optional
        The first day after the study, as "2025-01-01" or a decimal year. It is needed if any exit is empty, and
        otherwise defaults to the last exit.
    country : str, optional
        The name of the population. Defaults to "FUND".
    by : str, optional
        The heading of a column of groups, each of which becomes a population. It is named as the group, or as in
        "FUND_north" if `country` is given.
    amounts : str, optional
        The heading of a column of amounts, such as pensions, by which deaths and exposures are weighted.
    sex : {"female", "male", "total"}, optional
        The sex of records that have no such column.
    ignore : str or list of str, optional
        The headings of columns that must not be given a role.
    dates : {"dmy", "mdy"}, optional
        The order of day and month, if no date shows it.
    sheet : str, optional
        The workbook's sheet that holds the records, if several could.
    decimal : {".", ","}, optional
        The decimal mark, where a number such as 1,234 could be read either way.
    encoding : str, optional
        The code page of text that is neither Unicode nor Western European, such as "cp1250".
    to : path, optional
        A .csv, .xlsx, .parquet or .nc file to write the panel to. `read` and `run` take it with its findings.

    Returns
    -------
    xarray.Dataset
        The panel: `deaths`, `exposure` and `rate` by country, sex, age and year. Where nobody was observed, the
        exposure is 0 and the rate is NaN. With `amounts`, `squared_amounts` is the exposure weighted by their
        squares, which gives models the variance of the deaths. `mortality.findings(panel)` lists what was assumed
        or is in doubt, such as a last year with too few deaths, and errors and warnings raise a `FitWarning`.

    Raises
    ------
    InputError
        If a date or a label is ambiguous, or a row is impossible: an exit before the entry, an age over 122, or
        spells of one person that overlap. The message gives the lines. No row is ever dropped to avoid it.

    See Also
    --------
    read : Read deaths and exposures that are already tabulated.
    simulated_records : Simulate the records of a pension fund.

    Examples
    --------
    >>> import pandas as pd
    >>> import mortality as mt
    >>> records = pd.DataFrame(
    ...     {
    ...         "sex": ["F", "F"],
    ...         "date_of_birth": ["1950-07-01", "1950-01-01"],
    ...         "entry": ["2018-01-01", "2019-01-01"],
    ...         "exit": ["2019-10-01", None],
    ...         "died": [True, False],
    ...     }
    ... )
    >>> panel = mt.experience(records, end="2020-01-01")
    >>> cell = panel.sel(country="FUND", sex="female", age=69, year=2019)
    >>> cell["deaths"].item(), round(cell["exposure"].item(), 3)
    (1.0, 1.251)
    """
    options = checked_options(columns, labels, ignore, ROLES, LABELLED_ROLES)
    further = {role: str(name) for role, name in {"by": by, AMOUNTS: amounts}.items() if name is not None}
    options = replace(options, columns={**options.columns, **further}, dates=dates, decimal=decimal)
    _check_choices(records, country, sex, options)
    period = _study_period(start, end)
    path = None if to is None else output_path(to, records)
    (spells, attrs), found = _read(records, options, period, sex, sheet, encoding)
    panel = _panel(spells, _population_names(spells.group_names, country))
    # The findings go wherever the panel does, and there they concern its populations alone.
    found = [*found, *completeness_findings(spells)]
    findings = [each.scoped(country=name) for each in found for name in panel["country"].values]
    panel.attrs |= attrs | {"notes": "\n".join(plain_lines(findings)), **findings_attribute(findings)}
    if path:
        write_panel(panel, path)
    warn([each for each in findings if each.severity != "note"], stacklevel=2)
    return panel


def _check_choices(records: object, country: object, sex: str | None, options: InputOptions) -> None:
    if not isinstance(records, str | Path | pd.DataFrame):
        raise InputError(
            f"The records are a DataFrame, or the path of a CSV, xlsx or Parquet file; got {type(records).__name__}."
        )
    if country is not None and not (isinstance(country, str) and country.strip()):
        raise InputError(f"{option(country=...)} must be a name, such as FUND; got {country!r}.")
    choices = {
        "sex": (sex, SEXES),
        "order of dates": (options.dates, ORDERS),
        "decimal mark": (options.decimal, (".", ",")),
    }
    for kind, (given, valid) in choices.items():
        if given is not None and given not in valid:
            raise unknown(kind, str(given), valid)


def _study_period(start: object, end: object) -> tuple[Moment | None, Moment | None]:
    first = None if start is None else _moment("start", start)
    last = None if end is None else _moment("end", end)
    if first is not None and last is not None and DecimalYears().at(first) >= DecimalYears().at(last):
        raise InputError(
            f"The study must start before it ends; got {option(start=str(start), end=str(end))}."
        )
    return first, last


def _moment(name: str, given: Any) -> Moment:
    with suppress(InputError):
        day = as_date(pd.Timestamp(given) if isinstance(given, np.datetime64) else given)
        if limits.FIRST_YEAR <= day.year <= limits.LAST_YEAR:
            return day
    with suppress(ValueError):
        if isinstance(given, str | Real) and limits.FIRST_YEAR <= float(given) <= limits.LAST_YEAR:
            return float(given)
    raise InputError(
        f"{option(**{name: ...})} must be a date such as 2015-01-01, or a decimal year; got {given!r}."
    )


def _read(
    records: str | Path | pd.DataFrame,
    options: InputOptions,
    period: tuple[Moment | None, Moment | None],
    sex: str | None,
    sheet: str | None,
    encoding: str | None,
) -> tuple[tuple[Spells, dict[str, str]], Sequence[Finding]]:
    """The spells, the attributes that describe their source, and the findings. The text is freed on return."""
    grids = book_grids(records, encoding)
    pa.default_memory_pool().release_unused()  # Arrow would keep the memory of a decoded Parquet file

    def attempt(options: InputOptions) -> tuple[tuple[Spells, dict[str, str]], list[Finding]]:
        table = record_table(grids, sheet, options, needs_sex=sex is None)
        spells, kinds = read_spells(table, *period, sex)
        uses = [
            f"{'amounts' if role == AMOUNTS else role} = {column.name}"
            + (f" ({kinds[role]})" if role in kinds else "")
            for role, column in [*(("id", each) for each in table.identifiers), *table.columns.items()]
        ]
        name = Path(table.grid.name).name
        attrs = {"source": f"records in {name}", "columns": f"{name}: {', '.join(dict.fromkeys(uses))}"}
        return (spells, attrs), table.findings

    return with_tried_advice(attempt, options)


def _population_names(groups: Sequence[str], country: str | None) -> list[str]:
    if groups == [""]:
        return [country or FUND]
    return [f"{country}_{group}" if country else group for group in groups]


def _panel(spells: Spells, names: list[str]) -> xr.Dataset:
    """The panel of the groups and sexes that were observed, from the youngest age and first year to the last."""
    cells = tabulate(spells, spells.start, spells.end)
    observed = np.nonzero((cells.exposure > 0) | (cells.deaths > 0))
    if not observed[0].size:
        raise InputError("The records have neither exposure nor deaths in the study period.")
    groups, sexes = (np.unique(each) for each in observed[:2])
    ages, years = (np.arange(each.min(), each.max() + 1) for each in observed[2:])
    kept = np.ix_(groups, sexes, ages, years)
    deaths, exposure = cells.deaths[kept], cells.exposure[kept]
    values = {
        "deaths": deaths,
        "exposure": exposure,
        "rate": deaths / np.where(exposure > 0, exposure, np.nan),
    }
    if spells.amount is not None:
        values[SQUARED_AMOUNTS] = cells.squared_amounts[kept]
    return make_panel(
        values,
        countries=[names[i] for i in groups],
        sexes=[SEXES[i] for i in sexes],
        ages=AGES[ages],
        widths=np.ones(ages.size),
        years=cells.years[years],
        attrs={
            AGES_IN_RECORDS: f"{AGES[ages[0]]}-{AGES[ages[-1]]}",
            "vintage": "",
            "credit": "",
            "simulated": 0,
        },
    )
