"""A base table of probabilities of death, from XTbML or from any table that `read` takes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.lifetables.closing import OPEN_AGE, close_schedules
from mortality.lifetables.from_q import rates_from_q
from mortality.lifetables.kernels import survival_by_single_age
from mortality.lifetables.open_group import CLOSING_RATE
from mortality.messages.advice import option, read_option
from mortality.messages.attributes import attached_findings
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.errors import ANY_YEAR, ReadError
from mortality.reading.labels import fold
from mortality.reading.read import read
from mortality.reading.result.plausible import rises_like_mortality
from mortality.reading.xtbml import XtbmlDocument, XtbmlTable, read_xtbml
from mortality.valuation.inputs.book import LIMITING_AGE
from mortality.valuation.inputs.scale import reads_as_scale
from mortality.valuation.inputs.select_tables import ultimate_options, ultimate_tables
from mortality.valuation.inputs.table_sources import (
    TableSource,
    chosen_tables,
    described_source,
    source_name,
    with_age_index,
)

READ_OPTIONS = ("columns", "quantity", "rates_per", "decimal", "encoding", "sheet", "where", "labels")
# A table that stops before this age, such as one for employees, says too little about old ages to be extended.
_MIN_END_AGE = 90
_MORTALITY_CONTENT = re.compile(r"mortality|life|cso|^$")
_BY_GENERATION = re.compile(r"generation|cohort|birth year|year of birth")
_STATED_YEAR = re.compile(r"base year\b[^.]{0,20}?\b((?:19|20)\d\d)\b")
# The table's year, where the valuation has no base year because nothing improves.
_STAND_IN_YEAR = 2000
# These findings of `read` describe steps that are undone here, or that are reported in other words.
_REPLACED_FINDINGS = ("rates_from_q", "assumed_sex", "assumed_country", "assumed_year")
# In every human population, q at the older of these ages exceeds q at the younger.
_YOUNGER_AGES, _OLDER_AGES = slice(60, 70), slice(85, 95)
# No population or published table has a lower mean q at the older ages.
_MIN_OLDER_Q = 0.02
# From this age on, a q that is this many times both its neighbours, or as many times less, looks mistyped.
_SMOOTH_AGE, _MAX_JUMP = 55, 3


@dataclass(frozen=True)
class BaseTable:
    """`q` is by age from 0 to the limiting age. It is NaN below the table's first age, and 1 from its closing age."""

    name: str
    record: str
    q: Floats

    @property
    def first_age(self) -> int:
        return int(np.isfinite(self.q).argmax())

    @property
    def end_age(self) -> int:
        """The exact age that nobody reaches."""
        return int((self.q == 1).argmax()) + 1 if (self.q == 1).any() else LIMITING_AGE


def read_base_table(
    source: TableSource,
    base_year: int | None,
    ultimate: bool,
    options: Mapping[str, Any],
    findings: list[Finding],
) -> dict[str, BaseTable]:
    """The source's tables by the sex that each states, which is "total" if it states none."""
    if not isinstance(source, TableSource):
        raise InputError(
            f"{option(base_table=...)} takes a file, a DataFrame or a panel, or a dict of these by sex; "
            f"got {type(source).__name__}."
        )
    name = source_name(source)
    document = read_xtbml(source) if isinstance(source, str | Path) else None
    if document is None:
        options = ultimate_options(source, ultimate, options, findings)
        try:
            panel = _panel(with_age_index(source), base_year, options)
        except InputError as error:
            if not reads_as_scale(source):
                raise
            hint = f"{name} may be an improvement scale, which is given with {option(improvements=...)}."
            raise InputError(f"{error}\n{hint}") from None
        by_sex = _from_panel(name, panel, base_year, findings)
    else:
        by_sex = _from_xtbml(document, base_year, ultimate, options, findings)
    for q in by_sex.values():
        _check_age_pattern(name, q, findings)
    record = described_source(source, document.title if document else "")
    return {sex: BaseTable(name, record, q) for sex, q in by_sex.items()}


def _from_xtbml(
    document: XtbmlDocument,
    base_year: int | None,
    ultimate: bool,
    options: Mapping[str, Any],
    findings: list[Finding],
) -> dict[str, Floats]:
    name = document.name
    if document.is_scale:
        raise InputError(
            f"{name} is an improvement scale ({document.title}), not a table of mortality. "
            f"Give it with {option(improvements=...)}."
        )
    if not _MORTALITY_CONTENT.search(document.content_type):
        raise InputError(
            f"{name} is not a table of mortality: its content type is {document.content_type!r}."
        )
    if stated := _STATED_YEAR.search(fold(document.description)):
        _compare_years(name, int(stated[1]), base_year, findings)
    by_sex = {}
    for sex, table in chosen_tables(document, ultimate_tables(document, ultimate, findings), options).items():
        ages, q = _by_age(document, table, base_year, findings)
        q = q / options.get("rates_per", 1)
        if (wrong := (q < 0) | (q > 1)).any():
            raise InputError(
                f"{name}: q is {q[wrong][0]:g} at age {ages[wrong][0]}, which is not a probability. Correct it, "
                f"or give the table's unit, as in {read_option(rates_per=1000)}."
            )
        by_sex[sex] = _completed(name, sex, ages, q, findings)
    return by_sex


def _by_age(
    document: XtbmlDocument, table: XtbmlTable, base_year: int | None, findings: list[Finding]
) -> tuple[Ints, Floats]:
    """The ages that have a value, in order, and those values. Of several calendar years, the base year's."""
    name = document.name
    if "age" not in table.labels or table.labels.keys() - {"age", "year", "duration"}:
        raise InputError(f"{name} is by {' and '.join(table.labels)}, and a base table is by age.")
    kept = np.isfinite(table.values)
    if "year" in table.labels:
        if _BY_GENERATION.search(fold(f"{document.title} {document.description}")):
            raise InputError(f"{name} is by year of birth, and a base table holds one calendar year.")
        years = table.labels["year"]
        kept &= years == _chosen_year(name, np.unique(years), base_year, findings)
    order = np.argsort(table.labels["age"][kept])
    return table.labels["age"][kept][order], table.values[kept][order]


def _panel(source: TableSource, base_year: int | None, options: Mapping[str, Any]) -> xr.Dataset:
    """The table as `read` gives it. A table that states no year is that of the base year."""
    try:
        return read(source, **options)
    except InputError as error:
        cause = error.__context__
        if not (
            isinstance(cause, ReadError) and any(each.get("year") == ANY_YEAR for each in cause.remedies)
        ):
            raise
    return read(source, **options, year=base_year or _STAND_IN_YEAR)


def _from_panel(
    name: str, panel: xr.Dataset, base_year: int | None, findings: list[Finding]
) -> dict[str, Floats]:
    rate = panel["rate"].dropna("country", how="all").dropna("year", how="all")
    if not rate.size:
        raise InputError(f"{name} has no death rates or probabilities of death.")
    if rate.sizes["country"] > 1:
        raise InputError(
            f"{name} has several populations: {listed(rate['country'].values.tolist())}. Give a table of one, "
            f"or choose its rows with {read_option(where={'COLUMN': 'VALUE'})}."
        )
    year = _chosen_year(name, rate["year"].values, base_year, findings)
    on_reading = attached_findings(panel.attrs)
    findings += [
        replace(each, source=each.source or name, country="", sex="")
        for each in on_reading
        if each.code not in _REPLACED_FINDINGS
    ]
    was_q = any(each.code == "rates_from_q" for each in on_reading)
    rate = rate.isel(country=0).sel(year=year).dropna("sex", how="all")
    return {
        sex: _from_rates(name, sex, rate.sel(sex=sex).dropna("age"), was_q, findings)
        for sex in rate["sex"].values.tolist()
    }


def _from_rates(name: str, sex: str, rate: xr.DataArray, was_q: bool, findings: list[Finding]) -> Floats:
    """The q of the rates' life table. If the file gave q, they are the file's."""
    ages, widths, rates = rate["age"].values, rate["age_width"].values, rate.values.astype(float)
    _require_every_age(name, ages, widths)
    is_open = bool(np.isinf(widths[-1]))
    end = min(int(ages[-1]) + (1 if is_open else int(widths[-1])), LIMITING_AGE)
    closes = rates * np.where(np.isinf(widths), 1, widths) >= CLOSING_RATE
    closes &= was_q | np.isinf(widths)
    if not closes.any() and not is_open:
        _require_old_ages(name, end)
    if is_open and not closes.any():
        end = LIMITING_AGE
    single_ages = np.arange(ages[0], end)
    q = 1 - survival_by_single_age(rates[:, None, None], ages, widths, sex, range(ages[0], end))[:, 0, 0]
    if was_q:
        # Where a life table would change a rate, `rates_from_q` leaves the cumulative hazard in its place.
        closed = close_schedules(rates[:, None], ages, widths)[0]
        changed = (np.ravel(closed.rows[: ages.size]) != rates) | np.isinf(closed.widths[: ages.size])
        changed &= (widths == 1) & (ages < end)
        q[ages[changed] - ages[0]] = -np.expm1(-rates[changed])
    if closes.any():
        q[single_ages >= ages[closes][0]] = 1
    if not np.isfinite(q).all():
        raise InputError(f"{name} has too few rates at old ages to give a life table.")
    if (widths[~closes] > 1).any():
        text = "The table's age groups are split into single ages, as in a life table."
        findings.append(Finding.note("grouped_base_table", text, source=name))
    return _completed(name, sex, single_ages, q, findings)


def _chosen_year(name: str, years: Ints, base_year: int | None, findings: list[Finding]) -> int:
    if years.size == 1:
        _compare_years(name, int(years[0]), base_year, findings)
        return int(years[0])
    if base_year is None or base_year not in years:
        raise InputError(
            f"{name} has rates for years from {years.min()} to {years.max()}. "
            f"Choose one of them with {option(base_year=...)}."
        )
    text = "The table has several years, and only the base year's rates are used."
    findings.append(Finding.note("base_year_chosen", text, source=name, detail=str(base_year)))
    return base_year


def _compare_years(name: str, stated: int, base_year: int | None, findings: list[Finding]) -> None:
    if base_year not in (None, stated):
        text = "The table or its name states another year than the base year, from which it is improved."
        detail = f"{stated}, and not {base_year}"
        findings.append(Finding.warning("other_base_year", text, source=name, detail=detail))


def _require_every_age(name: str, ages: Ints, widths: Floats) -> None:
    ends = (ages + widths)[:-1]
    if (gaps := ends != ages[1:]).any():
        raise InputError(f"{name} has no rate for age {ends[gaps][0]:.0f}. A base table needs every age.")


def _require_old_ages(name: str, end: int) -> None:
    if end < _MIN_END_AGE:
        raise InputError(
            f"{name} stops at age {end - 1} without closing, as a table for employees does. A base table must "
            f"reach age {_MIN_END_AGE - 1}, or end with a q of 1. Add the rates of older ages to it."
        )


def _completed(name: str, sex: str, ages: Ints, q: Floats, findings: list[Finding]) -> Floats:
    """The q at every age up to the limiting age. A table that does not close is extended as a life table is."""
    if not ages.size or ages[0] >= LIMITING_AGE:
        raise InputError(f"{name} has no rates.")
    _require_every_age(name, ages, np.ones(ages.size))
    complete = np.full(max(ages[-1] + 1, LIMITING_AGE), np.nan)
    complete[ages] = q
    if (q == 1).any():
        closing = int(ages[q == 1][0])
        if ((complete[closing:] > 0) & (complete[closing:] < 1)).any():
            raise InputError(f"{name}: q is 1 at age {closing}, but lower at a later age. Correct it.")
        complete[closing:] = 1
    elif (end := int(ages[-1]) + 1) < LIMITING_AGE:
        _require_old_ages(name, end)
        if end > OPEN_AGE:
            complete[end:] = q[-1]
        else:
            widths = np.ones(ages.size)
            rates = rates_from_q(q[:, None], ages, widths, sex)[..., None]
            complete[end:] = (
                1 - survival_by_single_age(rates, ages, widths, sex, range(end, LIMITING_AGE))[:, 0, 0]
            )
        if not (complete[end - 1 :] > 0).all():
            raise InputError(
                f"{name} has a q of 0 at its last age, {end - 1}, so it cannot be a table of mortality."
            )
        text = (
            f"The table does not close. It is extended by the Kannisto curve to age {OPEN_AGE}, and at a constant q "
            f"from there or from its last age to {LIMITING_AGE}. To close it yourself, add an age with a q of 1."
        )
        detail = f"q is {q[-1]:.6g} at age {end - 1}"
        findings.append(Finding.warning("table_not_closed", text, source=name, detail=detail))
    return complete[:LIMITING_AGE]


def _check_age_pattern(name: str, q: Floats, findings: list[Finding]) -> None:
    younger, older = (q[ages][np.isfinite(q[ages])] for ages in (_YOUNGER_AGES, _OLDER_AGES))
    if younger.size and older.size and older.mean() < 0.99 * younger.mean():
        raise InputError(
            f"{name}: the values fall from ages 60-69 to 85-94, so they are not probabilities of death. "
            f"An improvement scale is given with {option(improvements=...)}."
        )
    if older.size and older.mean() < _MIN_OLDER_Q:
        text = "The table's q at ages 85-94 is lower than in any human population."
        findings.append(Finding.error("unlikely_base_table", text, source=name, detail=f"{older.mean():.3g}"))
    open_ages = np.flatnonzero(q < 1)
    if rises_like_mortality(open_ages, q[open_ages]) is False:
        text = (
            "The table's q does not rise with age as human mortality does. See that it is the table you mean."
        )
        findings.append(Finding.warning("unlikely_base_table", text, source=name))
    before, own, after = q[:-2], q[1:-1], q[2:]
    jumps = (own > _MAX_JUMP * np.maximum(before, after)) | (own * _MAX_JUMP < np.minimum(before, after))
    if ages := [str(age) for age in np.flatnonzero(jumps & (own > 0)) + 1 if age >= _SMOOTH_AGE]:
        text = "The table has a q far from those at the ages beside it, which may be mistyped."
        findings.append(
            Finding.warning("unlikely_base_table", text, source=name, detail=f"age {listed(ages)}")
        )
    if (zeros := np.flatnonzero(q == 0)).size:
        text = "The table has a q of 0, so nobody dies at those ages."
        detail = f"age {listed([str(age) for age in zeros.tolist()])}"
        findings.append(Finding.warning("unlikely_base_table", text, source=name, detail=detail))
