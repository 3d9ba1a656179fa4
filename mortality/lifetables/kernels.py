"""Life expectancies and annuity factors on plain arrays with age as the first axis, without full tables.

Float32 rates stay float32. A result is NaN where a rate that it needs is missing, or where the rates
stop too young to be closed.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.lifetables.closing import OLD_AGE, OPEN_AGE, close_schedules, closed_groups
from mortality.lifetables.open_group import rate_within, yearly_survival
from mortality.lifetables.survival import TINY, Schedules


def period_expectancy(rate: Floats, ages: Ints, widths: Floats, sex: str, at: Sequence[int]) -> Floats:
    """Period life expectancy (len(at), ...) from `rate` (age, ...), at members of `ages`."""
    ages, wanted = np.asarray(ages), np.asarray(at)
    if absent := set(wanted.tolist()) - set(ages.tolist()):
        raise InputError(f"No age group starts at {min(absent)}, so it has no life expectancy.")
    schedules, _ = close_schedules(_as_floats(rate)[..., None], ages, np.asarray(widths))
    result = np.empty((wanted.size, *schedules.rows[0].shape), schedules.rows[0].dtype)
    for i, _, _, expectancy in from_the_top(schedules, sex):
        if not (wanted <= schedules.ages[i]).any():
            break
        result[wanted == schedules.ages[i]] = expectancy
    return result[..., 0]


def cohort_years(ages: Ints, widths: Floats, age: int) -> int:
    """How many calendar years of rates the cohort needs: up to the one in which it enters the open age."""
    top = max(int(closed_groups(np.asarray(ages), np.asarray(widths))[0][-1]), OPEN_AGE)
    if not ages[0] <= age <= top:
        raise InputError(f"The cohort's age must be between {ages[0]} and {top}; got {age}.")
    return top - int(age) + 1


def cohort_values(
    rate: Floats, ages: Ints, widths: Floats, sex: str, age: int, interest: float
) -> tuple[Floats, Floats]:
    """Life expectancy and the annuity-due of those aged `age` as `rate` (age, year, ...) begins."""
    cohort = follow_cohort(_as_floats(rate)[..., None], np.asarray(ages), np.asarray(widths), sex, age)
    discount = 1 / (1 + float(interest))
    steps = from_the_top(cohort, sex)
    expectancy = next(steps)[-1]
    due = perpetual_due(cohort.rows[-1], discount)
    for step in steps:
        _, alive, _, expectancy = step
        due = 1 + discount * alive * due
    return expectancy[..., 0], due[..., 0]


def _as_floats(rate: Floats) -> Floats:
    return rate if rate.dtype == np.float32 else rate.astype(float, copy=False)


def from_the_top(schedules: Schedules, sex: str) -> Iterator[tuple[int, Floats, Floats, Floats]]:
    """Each group's index, survival, years lived and life expectancy, oldest first.

    e(x) = lived + alive * e(next) needs no survivors, so it holds above a missing rate and cannot
    underflow. The expectancy is one array, updated in place.
    """
    expectancy = np.zeros_like(schedules.rows[-1])
    for i in reversed(range(len(schedules.rows))):
        alive, lived = schedules.survive(i, sex)
        expectancy *= alive
        expectancy += lived
        yield i, alive, lived, expectancy


def perpetual_due(m: Floats, discount: float) -> Floats:
    """The annuity-due in an open group, whose rate holds for ever; infinite if the sum has no limit."""
    kept = discount * yearly_survival(m)
    with np.errstate(divide="ignore"):
        return 1 / np.maximum(1 - kept, 0)


def follow_cohort(rate: Floats, ages: Ints, widths: Floats, sex: str, age: int) -> Schedules:
    """The cohort's rates by single age.

    Each calendar year is closed as a period, and the cohort takes one year of age from each.
    """
    count = cohort_years(ages, widths, age)
    if rate.shape[1] < count:
        raise InputError(f"The cohort aged {age} needs {count} years of rates; got {rate.shape[1]}.")
    # Single ages under 80 are never changed by the closing, which is most of the work.
    plain = max(OLD_AGE - age, 0) if (widths == 1)[:-1].all() and ages[-1] >= OLD_AGE else 0
    rows = [rate[age + year - ages[0], year] for year in range(plain)]
    periods, _ = close_schedules(rate[:, plain:count], ages, widths)
    rows += [_rate_at(periods, sex, age + year, year - plain) for year in range(plain, count)]
    return Schedules(rows, age + np.arange(count), np.append(np.ones(count - 1), np.inf))


def survival_by_single_age(rate: Floats, ages: Ints, widths: Floats, sex: str, wanted: range) -> Floats:
    """The chance of living through each `wanted` year of age, from (age, year, ...) rates, as a cohort meets it."""
    periods, _ = close_schedules(_as_floats(rate), ages, widths)
    top, rows = max(int(periods.ages[-1]), OPEN_AGE), []
    for age in range(wanted.start, min(wanted.stop, top)):
        one = Schedules([_rate_at(periods, sex, age, slice(None))], np.array([age]), np.ones(1))
        rows.append(one.survive(0, sex)[0])
    beyond = yearly_survival(_rate_at(periods, sex, top, slice(None)))
    return np.stack([*rows, *[beyond] * (len(wanted) - len(rows))])


def _rate_at(periods: Schedules, sex: str, age: int, year: int | slice) -> Floats:
    i = int(np.searchsorted(periods.ages, age, side="right")) - 1
    if np.isinf(periods.widths[i]):
        rate, before = periods.rows[i][year], periods.rows[max(i - 1, 0)][year]
        return rate_within(rate, before, int(periods.ages[i]), age)
    if periods.widths[i] == 1:
        return periods.rows[i][year]
    group = periods.alone(i, lambda row: row[year])
    hazard = -np.log(np.maximum(group.survive(0, sex)[0], TINY)) * group.hazard_share(0, age)
    return 2 * np.tanh(hazard / 2)  # the central rate that has this year's survival
