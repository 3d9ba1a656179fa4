"""The records as spells of observation. Every row becomes a spell, or is refused with its line."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import InputError
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.panel.dataset import SEXES
from mortality.records import labels
from mortality.records.clocks import Clock
from mortality.records.persons import check_persons
from mortality.records.roles import AMOUNTS
from mortality.records.table import counted_lines
from mortality.records.times import Times, read_times
from mortality.valuation.inputs.book_numbers import detected_decimal_mark, pensions
from mortality.valuation.inputs.member_table import MemberTable

# The oldest age that anyone is known to have reached.
MAX_AGE = 122

Moment = date | float


@dataclass(frozen=True)
class Spells:
    """Arrays with an entry for each record. Times are in the clock's ticks.

    Attributes
    ----------
    birth_year, birth_offset
        The birth, as the clock splits it.
    exit
        It is infinite for someone who is still observed.
    sex, group
        Positions in `SEXES` and in `group_names`.
    amount
        The weights, or None to count lives.
    start, end
        The study period, narrowed to the first entry and the last exit.
    """

    clock: Clock
    birth_year: Ints
    birth_offset: Floats
    entry: Floats
    exit: Floats
    died: Bools
    sex: Ints
    group: Ints
    group_names: list[str]
    amount: Floats | None
    start: float
    end: float

    def by_lives_together(self) -> "Spells":
        return replace(self, group=np.zeros_like(self.group), group_names=[""], amount=None)


def death_moment(entry: Floats, exit: Floats) -> Floats:
    """A time in the cell that a death belongs to: just before the exit, but never before the entry."""
    return np.maximum(exit - 0.5, entry)


def read_spells(
    table: MemberTable, start: Moment | None, end: Moment | None, sex: str | None
) -> tuple[Spells, dict[str, str]]:
    """The checked spells, and what each column of times holds, by role."""
    labels.leave_out_skipped(table)
    count = table.rows.size
    times = read_times(table)
    clock, birth, entry = times.clock, times.ticks["date_of_birth"], times.ticks["entry"]
    first = -np.inf if start is None else clock.at(start)
    last = np.inf if end is None else clock.at(end)
    sexes = np.full(count, SEXES.index(sex), np.int8) if sex else labels.sexes(table)
    exit, died = _exits(table, times)
    _refuse_impossible(table, times, exit, died, last)
    # A birth that is derived from a rounded age differs between a person's spells.
    fixed = {"sex": sexes} | ({} if "entry_age" in table.columns else {"date_of_birth": birth})
    has_death = check_persons(table, entry, exit, died, fixed)
    if "date_of_death" in times.ticks:
        _warn_of_later_deaths(table, ~has_death & (times.ticks["date_of_death"] <= last))
    _note_outside(table, entry, exit, first, last)
    group, group_names = labels.groups(table) if "by" in table.columns else (np.zeros(count, np.int16), [""])
    birth_year = clock.year(birth)
    spells = Spells(
        clock,
        birth_year=birth_year.astype(np.int16),
        birth_offset=clock.birth_offset(birth, birth_year),
        entry=entry,
        exit=exit,
        died=died,
        sex=sexes,
        group=group,
        group_names=group_names,
        amount=_amounts(table, died) if AMOUNTS in table.columns else None,
        start=max(first, entry.min()),
        end=min(last, np.maximum(exit, entry + died).max()),
    )
    return spells, times.kinds


def _exits(table: MemberTable, times: Times) -> tuple[Floats, Bools]:
    """When each spell ends, and whether in death. A date of death after the exit is not observed."""
    exit = times.ticks.get("exit", np.full(table.rows.size, np.nan))
    is_open = np.isnan(exit)
    exit = np.where(is_open, np.inf, exit)
    stated = labels.deaths(table) if "died" in table.columns else np.full(exit.size, np.nan)
    if "date_of_death" in times.ticks:
        death = times.ticks["date_of_death"]
        died = death <= exit
        contradictions = {
            "the person died, but the date_of_death is empty": (stated == 1) & np.isnan(death),
            "the person is marked as alive, but has a date_of_death": (stated == 0) & died,
        }
        _refuse_all(table, contradictions)
        return np.fmin(exit, death), died
    table.refuse(
        np.isnan(stated) & ~is_open,
        f"there is an exit, but {table.columns['died'].name!r} is empty",
        f"If an empty cell means that the person did not die, give {option(labels={'died': {'': 'alive'}})}.",
    )
    return exit, stated == 1


def _refuse_impossible(table: MemberTable, times: Times, exit: Floats, died: Bools, end: float) -> None:
    clock, birth, entry = times.clock, times.ticks["date_of_birth"], times.ticks["entry"]
    is_open = np.isinf(exit)
    today = clock.at(date.today())
    # The living may have an exit far in the future, which stands for none.
    last_seen = np.where(died, exit, np.minimum(exit, end))
    age = (np.where(np.isinf(last_seen), entry, last_seen) - birth) / clock.ticks_per_year
    exit_name = "exit or the date_of_death" if "date_of_death" in times.ticks else "exit"
    birth_name = "entry_age" if "entry_age" in table.columns else "date_of_birth"
    faults = {
        f"the {birth_name} is empty": np.isnan(birth) & ~np.isnan(entry),
        "the entry or the date_of_birth is empty": np.isnan(birth) & np.isnan(entry),
        "the entry is empty": np.isnan(entry) & ~np.isnan(birth),
        "the person died, but the exit is empty": died & is_open & ~np.isnan(birth),
        "the entry is before the date_of_birth": entry < birth,
        f"the {exit_name} is before the entry": exit < entry,
        f"the person would be over {MAX_AGE}, which is an impossible age": age >= MAX_AGE + 1,
        "the death is in the future": died & ~is_open & (exit > today),
    }
    _refuse_all(table, faults)
    advice = f"Give the first day that the records do not cover, as in {option(end='2025-01-01')}."
    table.refuse(
        np.isinf(last_seen), "there is no exit, so the person is observed until the study ends", advice
    )
    tomorrow = today + np.ceil(clock.ticks_per_year / 365)
    table.refuse(last_seen > tomorrow, "the person would be observed in the future", advice)


def _refuse_all(table: MemberTable, faults: Mapping[str, Bools]) -> None:
    """One error for all the faults, so that the user can mend them at once."""
    problems = []
    for cause, wrong in faults.items():
        try:
            table.refuse(wrong, cause)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems) + " Correct these rows, or remove them.")


def _warn_of_later_deaths(table: MemberTable, uncounted: Bools) -> None:
    if uncounted.any():
        text = (
            "A death after the person's exit is not counted. If the exit was caused by the death, as at a last "
            "payment, the rates are too low: make the exit the date of death."
        )
        table.findings.append(
            Finding.warning("deaths_after_exit", text, detail=counted_lines(table, uncounted))
        )


def _note_outside(table: MemberTable, entry: Floats, exit: Floats, start: float, end: float) -> None:
    outside = (entry >= end) | (death_moment(entry, exit) < start)
    if outside.all():
        raise InputError(
            f"{table.grid.name} has no record in the study period. Check {option(start=...)} and {option(end=...)}."
        )
    if outside.any():
        text = "Some records lie wholly outside the study period, and add nothing."
        table.findings.append(Finding.note("outside_study", text, detail=counted_lines(table, outside)))


def _amounts(table: MemberTable, died: Bools) -> Floats:
    table.decimal = table.options.decimal or detected_decimal_mark(table)
    amount, _ = pensions(table)
    name = table.columns[AMOUNTS].name
    _refuse_all(table, {f"{name!r} is empty": np.isnan(amount), f"{name!r} is negative": amount < 0})
    is_zero = amount == 0
    if is_zero.all() or (died.any() and is_zero[died].all()):
        cause = f"{name!r} is 0 for everyone who died, who must have the amount that they had before death"
        table.refuse(is_zero & (died | is_zero.all()), cause)
    if is_zero.any():
        text = "Records with an amount of 0 have no weight. If amounts were cleared at death, the rates are too low."
        detail = f"{counted_lines(table, is_zero)}; {np.count_nonzero(is_zero & died):,} of them are deaths"
        table.findings.append(Finding.warning("zero_amounts", text, detail=detail))
    return amount
