"""An improvement scale: yearly falls in q by age, or by age and calendar year. It is XTbML, a table or one number."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.messages.advice import option, read_option
from mortality.messages.finding import Finding
from mortality.messages.lists import spans
from mortality.reading import limits
from mortality.reading.result.plausible import rises_like_mortality
from mortality.reading.xtbml import XtbmlDocument, read_xtbml
from mortality.valuation.inputs.book import LIMITING_AGE
from mortality.valuation.inputs.scale_table import EVERY_YEAR, scale_cells
from mortality.valuation.inputs.table_sources import (
    TableSource,
    chosen_tables,
    described_source,
    source_name,
)

ScaleSource: TypeAlias = TableSource | float

READ_OPTIONS = ("columns", "rates_per", "decimal", "encoding", "sheet", "where")
# Published scales give one rate for this age and all below it.
_POOLED_YOUNG_AGES = 20
# A scale is refused if a quarter of its rates other than 0 exceed this in size.
_MAX_USUAL_RATE = 0.1
# A scale's last age matters to the value if it is under this.
_MIN_LAST_AGE = 89
# From this age on, a single rate beyond the usual size gets a warning.
_STEADY_AGE = 50
_PENSION_AGES = slice(60, 90)


@dataclass(frozen=True)
class Scale:
    """`rate` is by age, from 0 to the limiting age, and by year from `first_year`. Its last year's rates go on.

    The rate of year t is 1 - q(t) / q(t - 1). It is NaN below the scale's first age. A scale by age alone has the
    one year `EVERY_YEAR`.
    """

    name: str
    record: str
    first_year: int
    rate: Floats

    @property
    def first_age(self) -> int:
        return int(np.isfinite(self.rate[:, 0]).argmax())

    def factors(self, base_year: int, years: Ints) -> Floats:
        """The ratio of q in each of these years to q in the base year, by (age, year)."""
        earliest = min(base_year, int(years.min()))
        if self.first_year > earliest + 1:
            raise InputError(
                f"{self.name} starts in {self.first_year}, but the base year {base_year} and the valuation date "
                f"need improvement rates from {earliest + 1}. Add the earlier years to the scale, or give a base "
                f"table and a valuation date of {self.first_year - 1} or later."
            )
        steps = np.arange(earliest + 1, max(base_year, int(years.max())) + 1)
        rate = self.rate[:, np.minimum(steps - self.first_year, self.rate.shape[1] - 1)]
        cumulative = np.cumprod(np.insert(1 - rate, 0, 1, axis=1), axis=1)
        return cumulative[:, years - earliest] / cumulative[:, [base_year - earliest]]


def read_scale(source: ScaleSource, options: Mapping[str, Any], findings: list[Finding]) -> dict[str, Scale]:
    """The source's scales by the sex that each states, which is "total" if it states none."""
    if isinstance(source, Real) and not isinstance(source, bool):
        return {"total": _flat(float(source), options)}
    if not isinstance(source, TableSource):
        raise InputError(
            f"{option(improvements=...)} takes a file, a DataFrame or a yearly rate, or a dict of these by sex; "
            f"got {type(source).__name__}."
        )
    name = source_name(source)
    document = read_xtbml(source) if isinstance(source, str | Path) else None
    cells = scale_cells(source, options, findings) if document is None else _xtbml_cells(document, options)
    record = described_source(source, document.title if document else "")
    scales = {}
    for sex, own in cells.groupby("sex"):
        first_year, rate = _by_age_and_year(name, own)
        _check_size(name, rate, findings)
        scales[str(sex)] = Scale(name, record, first_year, _at_every_age(name, first_year, rate, findings))
    return scales


def reads_as_scale(source: TableSource) -> bool:
    try:
        read_scale(source, {}, [])
    except InputError:
        return False
    return True


def _flat(rate: float, options: Mapping[str, Any]) -> Scale:
    if options:
        raise InputError(
            f"{read_option(**options)} is for a scale's table, and the improvements are one number."
        )
    if not abs(rate) <= _MAX_USUAL_RATE:
        raise InputError(
            f"{option(improvements=rate)} must be a yearly share of at most {_MAX_USUAL_RATE}, such as 0.015 for 1.5%."
        )
    record = f"{100 * rate:g}% a year at every age"
    return Scale(record, record, EVERY_YEAR, np.full((LIMITING_AGE, 1), rate))


def _xtbml_cells(document: XtbmlDocument, options: Mapping[str, Any]) -> pd.DataFrame:
    name = document.name
    if document.content_type and not document.is_scale:
        raise InputError(
            f"{name} is not an improvement scale: its content type is {document.content_type!r}. "
            f"A table of mortality is given with {option(base_table=...)}."
        )
    parts = []
    for sex, table in chosen_tables(document, document.tables, options).items():
        if set(table.labels) not in ({"age"}, {"age", "year"}):
            raise InputError(
                f"{name} is by {' and '.join(table.labels)}, and a scale is by age, or age and year."
            )
        years = table.labels.get("year")
        if years is not None and not limits.FIRST_YEAR <= years.min() <= years.max() <= limits.LAST_YEAR:
            raise InputError(
                f"{name} has years from {years.min()} to {years.max()}, which are not calendar years."
            )
        rate = table.values / options.get("rates_per", 1)
        parts.append(pd.DataFrame({"sex": sex, "year": EVERY_YEAR, **table.labels, "rate": rate}))
    return pd.concat(parts)


def _by_age_and_year(name: str, cells: pd.DataFrame) -> tuple[int, Floats]:
    """The first year, and the rates by (age, year) from age 0 to the scale's last. There may be no gaps."""
    ages, years = cells["age"].to_numpy(), cells["year"].to_numpy()
    first_year = int(years.min())
    if first_year == EVERY_YEAR < years.max():
        raise InputError(
            f"{name} has rates with a year and rates without. Choose with {read_option(sheet=...)}."
        )
    rate = np.full((ages.max() + 1, years.max() - first_year + 1), np.nan)
    rate[ages, years - first_year] = cells["rate"]
    if (missing := np.argwhere(np.isnan(rate[ages.min() :]))).size:
        age, year = missing[0] + (ages.min(), first_year)
        when = "" if first_year == EVERY_YEAR else f" in {year}"
        raise InputError(
            f"{name} has no rate for age {age}{when}. A scale needs every age, or age groups such as 60-64, "
            "and every year between its first and last."
        )
    return first_year, rate


def _check_size(name: str, rate: Floats, findings: list[Finding]) -> None:
    ages = np.broadcast_to(np.arange(len(rate))[:, None], rate.shape)
    sizes = abs(rate[np.isfinite(rate) & (rate != 0)])
    if not sizes.size:
        return
    if not (rate < 0).any() and rises_like_mortality(ages, rate):
        raise InputError(
            f"{name}: the values rise with age as death rates do, so they are not improvement rates. "
            f"A table of mortality is given with {option(base_table=...)}."
        )
    if np.quantile(sizes, 0.75) > _MAX_USUAL_RATE:
        raise InputError(
            f"{name}: values such as {np.quantile(sizes, 0.75, method='higher'):g} are too large for yearly "
            f"improvement rates, such as 0.015 for 1.5%. If they are in percent, give {read_option(rates_per=100)}. "
            "If they are reduction factors, give 1 less each year's factor instead."
        )
    if (wrong := np.argwhere(abs(rate) >= 1)).size:
        age, year = wrong[0]
        raise InputError(
            f"{name}: a rate at age {age} is {rate[age, year]:g}, which is 100% or more. Correct it."
        )
    if large := np.flatnonzero(
        (abs(rate) > _MAX_USUAL_RATE).any(axis=1) & (ages[:, 0] >= _STEADY_AGE)
    ).tolist():
        text = f"The scale has rates beyond {_MAX_USUAL_RATE:.0%} a year. Outside a pandemic, they may be mistyped."
        findings.append(Finding.warning("unlikely_scale", text, source=name, detail=f"age {spans(large)}"))
    lasting = rate[_PENSION_AGES, -1]
    if (lasting < 0).sum() > np.isfinite(lasting).sum() / 2:
        text = "The scale's last rates are negative at most ages from 60 to 89, so mortality rises for ever."
        findings.append(
            Finding.warning("unlikely_scale", f"{text} A fall in q is a positive rate.", source=name)
        )


def _at_every_age(name: str, first_year: int, rate: Floats, findings: list[Finding]) -> Floats:
    first_age = int(np.isfinite(rate[:, 0]).argmax())
    last_age = len(rate) - 1
    beyond = []
    if first_year != EVERY_YEAR:
        beyond.append(f"after {first_year + rate.shape[1] - 1}")
    if 0 < first_age <= _POOLED_YOUNG_AGES:
        beyond.append(f"below age {first_age}")
    if last_age < LIMITING_AGE - 1:
        beyond.append(f"above age {last_age}")
    text = "Beyond the scale, its nearest rates are used."
    if last_age < _MIN_LAST_AGE:
        findings.append(Finding.warning("scale_extended", text, source=name, detail=", ".join(beyond)))
    elif beyond:
        findings.append(Finding.note("scale_extended", text, source=name, detail=", ".join(beyond)))
    youngest = first_age if first_age <= _POOLED_YOUNG_AGES else 0
    return rate[np.clip(np.arange(LIMITING_AGE), youngest, last_age)]
