"""The figures by which a best estimate is audited: sensitivities, steps between bases, subtotals, members' values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from mortality.arrays import Floats
from mortality.panel.dataset import SEXES
from mortality.scenario_sets.stored import stored_sources
from mortality.simulation.future import PathSource
from mortality.store.selection import ResultSelection
from mortality.valuation.basis import Basis
from mortality.valuation.central import (
    BySex,
    CentralValuation,
    basis_probabilities,
    multiplied,
    projected_ages,
    scale_factors,
)
from mortality.valuation.grid import AgeGrid
from mortality.valuation.inputs.book import Book
from mortality.valuation.inputs.register import Register
from mortality.valuation.projection import ValuationTerms
from mortality.valuation.run_improvements import RunImprovements

_INTEREST_SHIFT = 0.01
_MORTALITY_SHIFT = 0.1
_IMPROVEMENT_SHIFT = 0.005
STRESSES = {
    "interest_up": "Every spot rate is 1 percentage point higher.",
    "interest_down": "Every spot rate is 1 percentage point lower.",
    "mortality_up": "Every q is 10% higher.",
    "mortality_down": "Every q is 10% lower.",
    "improvements_up": "From the valuation date on, every yearly improvement rate is 0.5 percentage point higher.",
    "improvements_down": "From the valuation date on, every yearly improvement rate is 0.5 percentage point lower.",
}
STEPS = {
    "user_basis": "The best estimate on the base table, its multiplier and its improvements.",
    "level": "The run's q in the first year replaces the basis's, and then improves as the basis does.",
    "trend": "The run's forecast replaces the basis's improvements after the first year.",
}


@dataclass(frozen=True)
class _CountryAudit:
    """`sensitivities` follow `STRESSES`, and `steps` follow `STEPS`."""

    sensitivities: Floats
    steps: Floats | None
    member_values: Floats | None


def audit(
    run: ResultSelection | None,
    register: Register,
    members: Book,
    terms: ValuationTerms,
    basis: Basis | None,
    groups: pd.Categorical | None,
    per_member: bool,
) -> xr.Dataset:
    """The variables that `value` adds to its summary. The members' `country` is an index into the run's countries."""
    needs_members = per_member or groups is not None
    values = np.zeros(members.age.size)
    parts = []
    for index in np.unique(members.country).tolist():
        in_country = members.country == index
        country = None if run is None else run.narrowed(country=[run.chosen["country"][index]])
        parts.append(_country_audit(country, members[in_country], terms, basis, needs_members))
        if needs_members:
            values[in_country] = parts[-1].member_values

    sensitivities = np.sum([each.sensitivities for each in parts], axis=0)
    found = xr.Dataset(
        {"sensitivity": _amounts("stress", sensitivities, "change in the best estimate under the stress")},
        {"stress": list(STRESSES)},
    )
    if steps := [each.steps for each in parts if each.steps is not None]:
        found.coords["step"] = list(STEPS)
        found["step_amount"] = _amounts(
            "step", np.sum(steps, axis=0), "step from the user's basis to the run's"
        )
        found["run_estimate"] = _amounts((), np.sum(steps), "best estimate on the run's forecast alone")
    if groups is not None:
        found = found.merge(_subtotals(groups, members.pension, values))
    if per_member:
        found = found.merge(_per_member(register, members, values, groups))
    return found


def _country_audit(
    country: ResultSelection | None,
    book: Book,
    terms: ValuationTerms,
    basis: Basis | None,
    needs_members: bool,
) -> _CountryAudit:
    grid = AgeGrid.of(book)
    q, factors, run_q = _probabilities(country, grid, terms, basis)
    central = CentralValuation(book, terms, q)
    steps = None
    if factors is not None and run_q is not None:
        on_run_level = {
            sex: np.minimum(run_q[sex][:, :1] * each / each[:, :1], 1) for sex, each in factors.items()
        }
        stages = [
            central.value,
            *(central.value_on(each) for each in (on_run_level, run_q)),
        ]
        steps = np.diff(stages, prepend=0)
    sensitivities = np.array(_stressed_values(central, q)) - central.value
    return _CountryAudit(sensitivities, steps, central.member_values() if needs_members else None)


def _probabilities(
    country: ResultSelection | None, grid: AgeGrid, terms: ValuationTerms, basis: Basis | None
) -> tuple[BySex, BySex | None, BySex | None]:
    """The q of the best estimate; the basis's ratios of q to the base year's, if any; and the run's q, if any."""
    run_q = None
    if country is not None:
        (name,) = country.chosen["country"]
        stored = stored_sources(country, terms.last_year, terms.seed)
        sources = {sex: stored[name, SEXES[sex]] for sex in grid.ages}
        run_q = {sex: 1 - p for sex, p in _central_survival(sources, grid, terms).items()}
        if basis is None:
            return run_q, None, run_q
        if basis.scales is None:
            improvements = RunImprovements.of(country, name, sources, basis, terms)
            survival = _central_survival(improvements.sources, grid, terms)
            factors = {
                sex: improvements.factors(sex, ages, survival[sex])
                for sex, ages in projected_ages(grid).items()
            }
            return basis_probabilities(basis, grid, factors), factors, run_q
    assert basis is not None
    by_scale = scale_factors(basis, grid, terms)
    return basis_probabilities(basis, grid, by_scale), by_scale, run_q


def _central_survival(sources: Mapping[int, PathSource], grid: AgeGrid, terms: ValuationTerms) -> BySex:
    """One-year survival on the central forecast, whose last year is carried forward."""
    last_year = terms.last_year_needed(grid)
    survival = {}
    for sex, ages in projected_ages(grid).items():
        p = terms.one_year_survival(sources[sex].central(last_year), last_year, sex, ages)
        survival[sex] = p[:, np.minimum(np.arange(grid.years), p.shape[1] - 1)]
    return survival


def _stressed_values(central: CentralValuation, q: BySex) -> list[float]:
    """The best estimate under each of `STRESSES`."""
    terms = central.terms
    values = []
    for shift in (_INTEREST_SHIFT, -_INTEREST_SHIFT):
        shifted = replace(terms, interest=replace(terms.interest, spot=terms.interest.spot + shift))
        values.append(float(shifted.present_value(central.paid)[0]))
    stresses: list[Mapping[int, Floats | float]] = [
        dict.fromkeys(q, 1 + shift) for shift in (_MORTALITY_SHIFT, -_MORTALITY_SHIFT)
    ]
    for shift in (_IMPROVEMENT_SHIFT, -_IMPROVEMENT_SHIFT):
        stresses.append({sex: _faster_improvement(each, shift) for sex, each in q.items()})
    values += [central.value_on(multiplied(q, factors)) for factors in stresses]
    return values


def _faster_improvement(q: Floats, shift: float) -> Floats:
    """The factors on q that add `shift` to each year's improvement rate, 1 - q(t) / q(t - 1), after the first year."""
    ratio = np.divide(q[:, 1:], q[:, :-1], out=np.ones_like(q[:, 1:]), where=q[:, :-1] * q[:, 1:] > 0)
    return np.cumprod(np.insert(1 - shift / ratio, 0, 1, axis=1), axis=1)


def _amounts(dims: str | tuple[()], values: Floats, long_name: str) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": long_name, "units": "currency"})


def _subtotals(groups: pd.Categorical, pensions: Floats, values: Floats) -> xr.Dataset:
    variables = {
        "group_members": xr.Variable(
            "group", np.bincount(groups.codes), {"long_name": "members", "units": "persons"}
        ),
        "group_pension": _amounts("group", np.bincount(groups.codes, pensions), "members' yearly pensions"),
        "group_estimate": _amounts("group", np.bincount(groups.codes, values), "best estimate"),
    }
    return xr.Dataset(variables, {"group": groups.categories.tolist()})


def _per_member(
    register: Register, members: Book, values: Floats, groups: pd.Categorical | None
) -> xr.Dataset:
    """An entry for each member's row of the book. One that is left out has a value of 0, and no other figure."""
    is_valued = register.is_valued

    def by_row(of_valued: np.ndarray, otherwise: float | str = np.nan) -> np.ndarray:
        full = np.full(is_valued.size, otherwise, of_valued.dtype)
        full[is_valued] = of_valued
        return full

    factors = np.divide(values, members.pension, out=np.full_like(values, np.nan), where=members.pension > 0)
    variables = {
        "member_value": _amounts(
            "member", by_row(values, 0), "best estimate of the member's and spouse's pensions"
        ),
        "annuity_factor": xr.Variable(
            "member", by_row(factors), {"long_name": "value per unit of the member's pension", "units": "1"}
        ),
        "member_pension": _amounts("member", by_row(members.pension), "member's yearly pension"),
        "member_age": xr.Variable(
            "member", by_row(members.age), {"long_name": "exact age", "units": "years"}
        ),
    }
    coords = {"member": np.arange(is_valued.size), "line": ("member", register.lines)}
    if (identifiers := register.identifiers) is not None:
        coords["id"] = ("member", identifiers)
    if groups is not None:
        coords["member_group"] = ("member", by_row(np.asarray(groups, object), ""))
    return xr.Dataset(variables, coords)
