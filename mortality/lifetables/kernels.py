"""Life expectancies and annuity factors from NumPy arrays with age as the first axis, without full tables.

Float32 rates stay float32. A result is NaN where a rate that it needs is missing, or where the rates
stop too young to be closed.

A schedule is one set of rates by age. Closing it extends the rates to an open age group (see `closing`).
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.lifetables.closing import OLD_AGE, OPEN_AGE, close_schedules, closed_groups
from mortality.lifetables.open_group import rate_within, yearly_survival
from mortality.lifetables.survival import TINY, Schedules


def period_expectancy(rate: Floats, ages: Ints, widths: Floats, sex: str, at: Sequence[int]) -> Floats:
    """Return period life expectancy (len(at), ...) from `rate` (age, ...). The ages `at` must be in `ages`."""
    ages, wanted = np.asarray(ages), np.asarray(at)
    if absent := set(wanted.tolist()) - set(ages.tolist()):
        raise InputError(f"No age group starts at {min(absent)}, so it has no life expectancy.")
    schedules, _ = close_schedules(_as_floats(rate)[..., None], ages, np.asarray(widths))
    result = np.empty((wanted.size, *schedules.rows[0].shape), schedules.rows[0].dtype)
    for i, _, _, expectancy in backward_recursion(schedules, sex):
        if not (wanted <= schedules.ages[i]).any():
            break
        result[wanted == schedules.ages[i]] = expectancy
    return result[..., 0]


def cohort_years(ages: Ints, widths: Floats, age: int) -> int:
    """Return the number of calendar years of rates that a cohort needs to reach the open age group."""
    top = max(int(closed_groups(np.asarray(ages), np.asarray(widths))[0][-1]), OPEN_AGE)
    if not ages[0] <= age <= top:
        raise InputError(f"The cohort's age must be between {ages[0]} and {top}; got {age}.")
    return top - int(age) + 1


def cohort_values(
    rate: Floats, ages: Ints, widths: Floats, sex: str, age: int, interest: float
) -> tuple[Floats, Floats]:
    """Return a cohort's life expectancy and annuity-due.

    The cohort is aged `age` in the first year of `rate`, which is (age, year, ...).
    """
    cohort = follow_cohort(_as_floats(rate)[..., None], np.asarray(ages), np.asarray(widths), sex, age)
    discount = 1 / (1 + float(interest))
    steps = backward_recursion(cohort, sex)
    expectancy = next(steps)[-1]
    due = open_group_annuity(cohort.rows[-1], discount)
    for step in steps:
        _, alive, _, expectancy = step
        due = 1 + discount * alive * due
    return expectancy[..., 0], due[..., 0]


def _as_floats(rate: Floats) -> Floats:
    return rate if rate.dtype == np.float32 else rate.astype(float, copy=False)


def backward_recursion(schedules: Schedules, sex: str) -> Iterator[tuple[int, Floats, Floats, Floats]]:
    """Yield each age group's index, survival probability, years lived and life expectancy, oldest first.

    The recursion e(x) = lived + alive * e(next) does not use l(x), so it holds above a missing rate and
    cannot underflow. The life expectancy is one array, updated in place.
    """
    expectancy = np.zeros_like(schedules.rows[-1])
    for i in reversed(range(len(schedules.rows))):
        alive, lived = schedules.survive(i, sex)
        expectancy *= alive
        expectancy += lived
        yield i, alive, lived, expectancy


def open_group_annuity(m: Floats, discount: float) -> Floats:
    """Return the annuity-due in an open group with the constant rate m. It is infinite if the series diverges."""
    ratio = discount * yearly_survival(m)
    with np.errstate(divide="ignore"):
        return 1 / np.maximum(1 - ratio, 0)


def follow_cohort(rate: Floats, ages: Ints, widths: Floats, sex: str, age: int) -> Schedules:
    """Return the cohort's rates by single age.

    Each calendar year is closed as a period table, and the cohort takes one year of age from each.
    """
    count = cohort_years(ages, widths, age)
    if rate.shape[1] < count:
        raise InputError(f"The cohort aged {age} needs {count} years of rates; got {rate.shape[1]}.")
    # Closing takes most of the time and never changes single ages under 80, so those years skip it.
    unclosed = max(OLD_AGE - age, 0) if (widths == 1)[:-1].all() and ages[-1] >= OLD_AGE else 0
    rows = [rate[age + year - ages[0], year] for year in range(unclosed)]
    periods, _ = close_schedules(rate[:, unclosed:count], ages, widths)
    rows += [_rate_at(periods, sex, age + year, year - unclosed) for year in range(unclosed, count)]
    return Schedules(rows, age + np.arange(count), np.append(np.ones(count - 1), np.inf))


def survival_by_single_age(rate: Floats, ages: Ints, widths: Floats, sex: str, wanted: range) -> Floats:
    """Return the one-year survival probability p(x) at each `wanted` age, from (age, year, ...) rates."""
    periods, _ = close_schedules(_as_floats(rate), ages, widths)
    top = max(int(periods.ages[-1]), OPEN_AGE)
    rows = []
    for age in range(wanted.start, min(wanted.stop, top)):
        single_age = Schedules([_rate_at(periods, sex, age, slice(None))], np.array([age]), np.ones(1))
        rows.append(single_age.survive(0, sex)[0])
    beyond = yearly_survival(_rate_at(periods, sex, top, slice(None)))
    return np.stack([*rows, *[beyond] * (len(wanted) - len(rows))])


def _rate_at(periods: Schedules, sex: str, age: int, year: int | slice) -> Floats:
    """Return the central rate at a single age, which may lie inside a wider or an open group."""
    i = int(np.searchsorted(periods.ages, age, side="right")) - 1
    if np.isinf(periods.widths[i]):
        rate, before = periods.rows[i][year], periods.rows[max(i - 1, 0)][year]
        return rate_within(rate, before, int(periods.ages[i]), age)
    if periods.widths[i] == 1:
        return periods.rows[i][year]
    group = periods.with_next(i, lambda row: row[year])
    hazard = -np.log(np.maximum(group.survive(0, sex)[0], TINY)) * group.hazard_share(0, age)
    return 2 * np.tanh(hazard / 2)  # the central rate that has this year's survival
