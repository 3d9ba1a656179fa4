"""The user's basis: a base table and its year, a multiplier, and improvements from a scale or from the run."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from numbers import Real

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.errors import InputError, require_whole
from mortality.messages.advice import option, reading_for
from mortality.messages.finding import Finding, distinct
from mortality.panel.dataset import SEXES
from mortality.reading import limits
from mortality.valuation.inputs import base_table as base_tables
from mortality.valuation.inputs import scale as scales
from mortality.valuation.inputs.base_table import BaseTable, read_base_table
from mortality.valuation.inputs.book import Book
from mortality.valuation.inputs.member_table import MemberTable
from mortality.valuation.inputs.scale import Scale, read_scale
from mortality.valuation.inputs.table_sources import checked_read_options, for_each_sex, sources_by_sex

_MIN_MULTIPLIER, _MAX_MULTIPLIER = 0.1, 10
# Women's q is below men's at these ages in every published pair of tables for the same lives.
_COMPARED_AGES = slice(60, 85)


@dataclass(frozen=True)
class Basis:
    """The mappings are keyed by the index in `SEXES`. Without `scales`, the improvements are the run's."""

    tables: Mapping[int, BaseTable]
    year: int
    multipliers: Mapping[int, float]
    scales: Mapping[int, Scale] | None
    findings: tuple[Finding, ...]

    def probabilities(self, sex: int, ages: range, factors: Floats) -> Floats:
        """q by (age, year, path), from the ratios of each year's q to the base year's. A closing q stays 1."""
        base = self.tables[sex].q[ages.start : ages.stop, None, None].astype(factors.dtype)
        return np.where(base == 1, base, np.minimum(self.multipliers[sex] * base * factors, 1))

    def require_coverage(self, table: MemberTable, book: Book) -> None:
        """Refuse the rows of members or spouses for whom the basis has no rates."""
        lives = {"member": (book.sex, book.age), "spouse": (book.spouse_sex, book.spouse_age)}
        for life, (sexes, ages) in lives.items():
            for sex in np.unique(sexes).tolist():
                self._require_rates(table, life, sex, sexes, ages)

    def _require_rates(self, table: MemberTable, life: str, sex: int, sexes: Ints, ages: Floats) -> None:
        of_sex = sexes == sex
        parts: dict[str, Mapping[int, object] | None] = {
            "base_table": self.tables,
            "multiplier": self.multipliers,
            "improvements": self.scales,
        }
        for argument, by_sex in parts.items():
            if by_sex is not None and sex not in by_sex:
                example = "NUMBER" if argument == "multiplier" else "FILE"
                table.refuse(
                    of_sex,
                    f"the {life}'s sex is {SEXES[sex]}, and {option(**{argument: ...})} is only for "
                    f"{' and '.join(SEXES[each] for each in by_sex)}s",
                    f"Give one for each sex, as in {option(**{argument: {'female': example, 'male': example}})}, "
                    f"or one for everyone, as in {option(**{argument: {'both': example}})}.",
                )
        base = self.tables[sex]
        by_age: list[BaseTable | Scale] = [base, self.scales[sex]] if self.scales else [base]
        for each in by_age:
            table.refuse(
                of_sex & (ages < each.first_age),
                f"the {life} is younger than {each.first_age}, where {each.name} starts",
                "Add the rates of younger ages to it, such as those before retirement.",
            )
        table.refuse(
            of_sex & (ages >= base.end_age),
            f"the {life} is older than {base.name} allows: it closes at age {base.end_age - 1}",
        )

    def attributes(self) -> dict[str, str | int]:
        return {
            "base_table": _described({sex: table.record for sex, table in self.tables.items()}),
            "base_year": self.year,
            "multiplier": _described({sex: f"{each:g}" for sex, each in self.multipliers.items()}),
            "improvements": (
                _described({sex: scale.record for sex, scale in self.scales.items()})
                if self.scales
                else "the run's"
            ),
        }


def read_basis(
    today: date,
    base_table: object,
    base_year: int | None,
    multiplier: object,
    improvements: object,
    ultimate: bool,
    base_options: object,
    scale_options: object,
) -> Basis | None:
    """The basis that these arguments of `value` give, or None if there is no base table."""
    if base_table is None:
        others = {
            "base_year": base_year,
            "multiplier": multiplier,
            "improvements": improvements,
            "ultimate": ultimate or None,
        }
        if given := [name for name, each in others.items() if each is not None]:
            raise InputError(
                f"{option(**{given[0]: ...})} applies to a base table. Give {option(base_table=...)}."
            )
        if base_options or scale_options:
            raise InputError(
                f"There are read options for a base table or a scale, but no {option(base_table=...)}."
            )
        return None
    if improvements is None and scale_options:
        raise InputError(f"There are read options for a scale, but no {option(improvements=...)}.")
    _check_base_year(base_year, improvements)
    multipliers = _multipliers(1.0 if multiplier is None else multiplier)
    findings: list[Finding] = []
    with reading_for("base"):
        options = checked_read_options("base_options", base_options, base_tables.READ_OPTIONS)
        read = partial(
            read_base_table, base_year=base_year, ultimate=ultimate, options=options, findings=findings
        )
        tables = for_each_sex("base_table", base_table, read, findings)
    by_scale = None
    if improvements is not None:
        with reading_for("scale"):
            options = checked_read_options("scale_options", scale_options, scales.READ_OPTIONS)
            read_one = partial(read_scale, options=options, findings=findings)
            by_scale = for_each_sex("improvements", improvements, read_one, findings)
    findings += _swapped_sexes(tables)
    year = today.year if base_year is None else int(base_year)
    if today.year < year:
        text = (
            "The valuation date is before the base year, so the improvements between the two are taken off."
        )
        findings.append(Finding.note("before_base_year", text, detail=f"{today.year} to {year}"))
    return Basis(tables, year, multipliers, by_scale, distinct(findings))


def _check_base_year(base_year: int | None, improvements: object) -> None:
    if base_year is None:
        if not (isinstance(improvements, Real) and improvements == 0):
            raise InputError(
                f"Give the calendar year of the base table's rates with {option(base_year=...)}."
            )
        return
    require_whole("The base year", base_year, limits.FIRST_YEAR)
    if base_year > limits.LAST_YEAR:
        raise InputError(f"The base year must be at most {limits.LAST_YEAR}; got {base_year}.")


def _multipliers(given: object) -> dict[int, float]:
    by_sex = sources_by_sex("multiplier", given) or {"total": given}
    for each in by_sex.values():
        if (
            isinstance(each, bool)
            or not isinstance(each, Real)
            or not _MIN_MULTIPLIER <= float(each) <= _MAX_MULTIPLIER
        ):
            raise InputError(
                f"{option(multiplier=...)} is a factor on q from {_MIN_MULTIPLIER} to {_MAX_MULTIPLIER}, "
                f"such as 0.95 for 95% of the table; got {each!r}."
            )
    if "total" in by_sex:
        by_sex = dict.fromkeys(SEXES, by_sex["total"]) | by_sex
    return {SEXES.index(sex): float(each) for sex, each in by_sex.items()}


def _swapped_sexes(tables: Mapping[int, BaseTable]) -> list[Finding]:
    female, male = (tables.get(SEXES.index(sex)) for sex in ("female", "male"))
    if female is None or male is None or not (female.q > male.q)[_COMPARED_AGES].mean() > 0.5:
        return []
    text = "The women's base table has the higher q at most ages from 60 to 84, so the sexes may be swapped."
    return [Finding.warning("sexes_look_swapped", text)]


def _described(by_sex: Mapping[int, str]) -> str:
    if len(by_sex) > 1 and len(set(by_sex.values())) == 1:
        return next(iter(by_sex.values()))
    return "; ".join(f"{SEXES[sex]}: {text}" for sex, text in sorted(by_sex.items()))
