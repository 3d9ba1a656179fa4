"""The user's declaration of parts: its validation, the wholes that must be summed, and their check against the data."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.panel.parts import WholeOf, wholes_of

ALL = "all"
# Parts whose deaths or exposure are within this share of their whole's are taken to add up to it.
TOLERANCE = 0.02

Declaration = Mapping[str, Sequence[str] | str]


def parsed_parts(given: Any) -> dict[str, list[str]]:
    """The parts by whole, from a mapping or from texts such as "MEX=A,B". A fault is a `ValueError`."""
    if isinstance(given, str | list | tuple):
        pairs = [str(text).partition("=") for text in ([given] if isinstance(given, str) else given)]
        if not all(whole.strip() and separator for whole, separator, _ in pairs):
            raise ValueError("expected WHOLE=A,B or WHOLE=all")
        named: list[tuple[Any, Any]] = [(whole.strip(), parts) for whole, _, parts in pairs]
    elif isinstance(given, Mapping):
        named = list(given.items())
    else:
        raise ValueError("expected the parts of each whole, as in {'MEX': ['Colima', 'Jalisco']}")
    declaration: dict[str, list[str]] = defaultdict(list)
    for whole, parts in named:
        if isinstance(parts, str):
            parts = [name.strip() for name in parts.split(",") if name.strip()]
        if not (isinstance(whole, str) and whole and isinstance(parts, Collection) and len(parts)):
            raise ValueError(f"the whole {whole!r} needs a name and at least one part")
        declaration[whole] += [str(part) for part in parts]
    return dict(declaration)


def with_wholes(
    panel: xr.Dataset, declaration: Declaration, portfolios: Collection[str]
) -> tuple[xr.Dataset, dict[str, str], list[Finding]]:
    """Return the panel with every declared whole in it, the whole of each declared part, and the findings."""
    try:
        parts_by_whole = parsed_parts(declaration)
    except ValueError as error:
        raise InputError(f"parts: {error}.") from None
    countries = panel["country"].values.tolist()
    whole_of = _whole_of(parts_by_whole, countries, portfolios)
    parts: dict[str, list[str]] = defaultdict(list)
    for part, whole in whole_of.items():
        parts[whole].append(part)

    sums: dict[str, xr.Dataset] = {}
    findings: list[Finding] = []
    # The smallest wholes come first, since they may be parts of the next.
    for whole in sorted(parts, key=lambda name: -len(wholes_of(name, whole_of))):
        given = panel.sel(country=[name for name in parts[whole] if name not in sums])
        members = xr.concat([given, *(sums[name] for name in parts[whole] if name in sums)], "country")
        if whole in countries:
            findings += _findings_on_sum(whole, panel.sel(country=whole), members)
        else:
            sums[whole] = _summed(whole, members)
            findings += _findings_on_summed(whole, sums[whole], members)
    if sums:
        panel = xr.concat([panel, *sums.values()], "country", combine_attrs="override")
    return panel, whole_of, findings


def _whole_of(
    declaration: Mapping[str, list[str]], countries: Sequence[str], portfolios: Collection[str]
) -> dict[str, str]:
    known = dict.fromkeys([*countries, *declaration])
    takes_all = [whole for whole, parts in declaration.items() if parts == [ALL] and ALL not in known]
    if len(takes_all) > 1:
        raise InputError(
            f"Both {takes_all[0]} and {takes_all[1]} have all as their parts. Name the parts of one."
        )
    whole_of: dict[str, str] = {}
    for whole, parts in declaration.items():
        for part in () if whole in takes_all else parts:
            if part not in known:
                raise unknown(f"part of {whole}", part, known)
            if whole_of.setdefault(part, whole) != whole:
                raise InputError(
                    f"{part} is a part of both {whole_of[part]} and {whole}. Name it only under the smaller whole, "
                    "and name that as a part of the larger."
                )
    for code in list(whole_of):
        _refuse_circle(code, whole_of)
    for whole in takes_all:
        taken = {whole, *wholes_of(whole, whole_of), *whole_of, *portfolios}
        rest = [
            name for name in known if name not in taken and not known.keys() & {*wholes_of(name)} - {whole}
        ]
        if not rest:
            raise InputError(f"{whole} has all as its parts, but the data has no other population for it.")
        whole_of |= dict.fromkeys(rest, whole)
    if named := sorted({*whole_of, *whole_of.values()} & {*portfolios}):
        raise InputError(
            f"{named[0]} is a portfolio, so it cannot be a part or a whole. Leave it out of {option(parts=...)}, or "
            "give it no reference."
        )
    return whole_of


def _refuse_circle(code: str, whole_of: WholeOf) -> None:
    chain = [code]
    while whole := whole_of.get(chain[-1]) or next(iter(wholes_of(chain[-1])), None):
        if whole in chain:
            circle = " is a part of ".join([*chain[chain.index(whole) :], whole])
            raise InputError(f"The parts form a circle: {circle}.")
        chain.append(whole)


def _counts(members: xr.Dataset) -> xr.Dataset:
    """The variables that add up. A cell without exposure has no deaths, whether or not the data says so."""
    counts = members.drop_vars("rate")
    return counts.where((counts["exposure"] != 0) | counts.notnull(), 0.0)


def _summed(whole: str, members: xr.Dataset) -> xr.Dataset:
    """The sum of the parts, in the cells that all of them have."""
    counts = _counts(members)
    has_counts = (counts["deaths"] + counts["exposure"]).notnull()
    if lacking := members["country"].values[~has_counts.any(["sex", "age", "year"]).values].tolist():
        raise InputError(
            f"{whole} is not in the data, and cannot be summed from its parts, since {lacking[0]} lacks deaths or "
            f"exposures. Add those, or add the rates of {whole} itself."
        )
    if not has_counts.all("country").any():
        raise InputError(f"{whole} cannot be summed: its parts have no sex, age and year in common.")
    total = counts.sum("country", skipna=False, keep_attrs=True)
    total["rate"] = total["deaths"] / total["exposure"].where(total["exposure"] > 0)
    label = np.array([whole], dtype=object)
    return total.expand_dims(country=label).assign_coords(country_name=("country", label))


def _findings_on_summed(whole: str, total: xr.Dataset, members: xr.Dataset) -> Iterator[Finding]:
    yield Finding.note(
        "summed_whole",
        "The population is not in the data, so it is the sum of its parts.",
        detail=f"{members.sizes['country']} parts",
        country=whole,
    )
    lost = members["rate"].notnull().any(["country", "age"]) & total["rate"].isnull().all(["country", "age"])
    if (years := lost["year"].values[lost.any("sex").values]).size:
        yield Finding.warning(
            "incomplete_sum",
            "Some of the population's parts lack years that others have, so the sum leaves those years out.",
            detail=f"{years.size} of the years from {years[0]} to {years[-1]}",
            country=whole,
        )


def _findings_on_sum(whole: str, given: xr.Dataset, members: xr.Dataset) -> Iterator[Finding]:
    """Compare the yearly totals of a whole with those of its parts, over the cells that the whole has."""
    shares = {}
    for name in ("exposure", "deaths"):
        of_whole = given[name].sum("age")
        of_parts = members[name].where(given[name].notnull()).sum(["country", "age"])
        shares[name] = (of_parts / of_whole.where(of_whole > 0)).where(of_parts > 0).to_series().dropna()
        if (shares[name] > 1 + TOLERANCE).any():
            sex, year = shares[name].idxmax()
            raise InputError(
                f"The parts of {whole} exceed it: in {year}, their {sex} {name} is {shares[name].max():.0%} of its. "
                f"Leave out of {option(parts=...)} any part that overlaps another or lies outside it."
            )
    if shares["exposure"].empty:
        text = "The data lacks the exposures to check the parts against the population, or to make them add up to it."
        yield Finding.note("unchecked_parts", text, country=whole)
    elif (covered := shares["exposure"].groupby("sex").last().min()) < 1 - TOLERANCE:
        text = "The parts cover only some of the population, so their forecasts follow it and do not add up to it."
        yield Finding.note("partial_parts", text, detail=f"{covered:.0%} of its exposure", country=whole)
    elif (
        lacking := shares["deaths"][
            shares["deaths"] < shares["exposure"].reindex(shares["deaths"].index) - TOLERANCE
        ]
    ).size:
        sex, year = lacking.idxmin()
        yield Finding.warning(
            "parts_lack_deaths",
            "The parts have the population's exposure but fewer deaths, so their forecasts are raised to add up to it.",
            detail=f"{lacking.min():.0%} of its {sex} deaths in {year}",
            country=whole,
        )
